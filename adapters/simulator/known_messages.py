"""What common solvers, runtimes and licence servers print when a run has come to nothing, as regular expressions."""

# Every fatal message holds one of these, in lower case. Looking for them first keeps a long log quick to search.
FATAL_WORDS = (
    *("error", "e r r o r", "fatal", "abort", "fault", "fail", "exception", "terminat", "signal", "kill"),
    *("memory", "alloc", "core dumped", "illegal", "panic", "traceback", "halted", "too small", "completed"),
    *("diverge", "re-connect", "exiting", "not found", "sighandler"),
)

# What may stand before the first word of a message: marks, a rank, a time stamp, or a program's name and a colon.
_START = r"^[\W\d_]*(?:(?<=\d)[TZ][\W\d]*)*(?:[\w./+-]+: )?"
# After "Error:", these make it a result such as the norm of a residual, or a report that there was none.
_NO_MESSAGE = r"[-+.]*\d[-+.\deE%]*\s*(?:$|[,;(\[]|\S{1,6}\s*$)|[-+]?\d*\.\d|(?i:none|no|null|false|ok|n/a)\b\W*$"
_HAS_NO_VALUE = r"(?!.*[=:]\s*[-+]?[.\d]+(?:[eE][-+]?\d+)?\s*$)"

LICENCE_LOST = r"Lost license, cannot re-connect|(?i:licen[cs]e.*\b(?:exiting|aborting|terminating)\b)"

FATAL = (
    # The usual ways to announce an error: CalculiX, Abaqus, Ansys, HSPICE, LAMMPS, Gmsh, Elmer, SWMM, Octave and logs
    r"\* ?ERROR\b(?!\s*(?:[=:]\s*[-+.\d]|ESTIMAT|NORM|SUMMARY|MESSAGES))|\*\*error\*\*",
    rf"{_START}(?i:(?:fatal |input |internal )?error|fatal)(?: \d+|\(\d+\))?\s*(?::+|!+)(?!\s*(?:{_NO_MESSAGE}))",
    rf"{_START}(?:ERROR|FATAL) (?i:in|on|at|while|during)\b{_HAS_NO_VALUE}",
    r"\[(?:\w+ )?(?:ERROR|FATAL|error|fatal) *\] +[^\W\d]| - (?:ERROR|FATAL) - ",
    r"(?i:(?<!no )(?<!\b0 )(?<!non-)(?<!non )\bfatal (?:io )?error\b(?!\s*(?:count|=|:\s*(?:0|none)\b)))",
    # Solvers
    r"\*\*\* (?:USER|SYSTEM) FATAL MESSAGE",  # Nastran
    r"ANALYSIS HAS NOT BEEN COMPLETED|Abaqus\S* (?:Analysis )?exited with (?:an )?error",
    r"E r r o r +t e r m i n a t i o n|(?i:\berror termination\b(?!\s*=))",  # LS-DYNA, Gaussian and others
    r"(?i:time ?step too small)|simulation\(s\) aborted|\bjob aborted|Error found by spectre",  # circuit simulators
    r"\*\* +Fatal +\*\*",  # EnergyPlus
    r"Error in routine |^Error in \"|SU2 has diverged",  # Quantum ESPRESSO and SU2
    r"<F>_(?:ERROR|ABNORMAL_ABORT)",  # Code_Aster
    r"Simulation execution failed|simulation terminated by an assertion|Integrator failed",  # OpenModelica
    r"Integration terminated before reaching",  # Dymola
    r"Foam::sig\w+::sigHandler|A floating point error has occurred",  # OpenFOAM and STAR-CCM+
    LICENCE_LOST,
    # Signals, as shells report them
    r"Segmentation fault|\bBus error|Illegal instruction|core dumped|[Ff]loating point exception(?!s| trapping)",
    r"(?:^|: (?:line )?\d+: +(?:\d+ )?)(?:Killed|Aborted)(?:$| {2}|: \d| \()",
    r"(?i:(?:program|process) (?:received|terminated (?:with|by)) signal)|Command terminated by signal",
    r"(?i:^\W*out of memory|ran out of memory|oom[-_]kill|cannot allocate memory|\bbad_alloc)",
    r": (?:line )?\d+: \S+: (?:command )?not found$|error while loading shared libraries|CUDA error: (?!no error)",
    # Runtimes
    r"forrtl: (?:severe|error)|Fortran runtime error|^\s*ERROR STOP",
    r"^Traceback \(most recent call last\)|Exception in thread \"main\"|Unhandled [Ee]xception|^Execution halted",
    r"terminate called (?:after|without)|Assertion .* failed|' panicked at|^panic: |^Error using \w",
    # MPI, PETSc and Slurm
    r"MPI_ABORT was invoked|application called MPI_Abort|BAD TERMINATION OF ONE OF|PETSC ERROR",
    r"noticed that process rank .* signal|Primary job +terminated normally, but",
)

# The names of logs, in which a solver or a script around it may be alone in saying so.
LOG_NAME = r"\.(?:log|out|txt|err|sta|msg|f06|lis|lst|[oe]\d+)$|^(?:log|out|output|messag|d3hsp)(?:$|[._-])"

# A solver often gets over these, with a smaller step or another method. So they count only among its last words.
NOT_CONVERGED = (
    r"(?:(?:did|does|could|has|have|was) ?n[o']t|failed to|unable to|cannot) converged?\b|\bnot converged\b(?!\W*[=:])"
    r"|convergence (?:failed|failure(?!s)|(?:was )?not (?:achieved|reached))"
    r"|\b(?:solution|solver|simulation) (?:has )?diverged|divergence detected|reached.* before convergence"
)
COUNTS_NONE = r"(?<![\w.])(?:0|no|none) (?:of \w+ )?(?:\w+ ){0,2}(?:did|could|have|failed)|[=:]\s*0\s*$"
RECOVERY = r"\bconverged\b|convergence (?:achieved|reached)|\b(?:re)?try|cut\w* ?back|reduc|restart|switch|fall\w* back"

# These look fatal, and are printed by runs that are sound.
HARMLESS = (
    "cannot be preloaded",  # the dynamic linker
    "libGL error",
    "no graphics interface",  # ngspice without a display
    "ignoring const execution_exception",  # Octave as it exits
    "XDG_RUNTIME_DIR",
    "Xvfb",  # a display that a script has ended
    "on X server",
    "Error: measure",  # of ngspice, which then leaves that value out
)

# Of FlexNet, RLM, LM-X, DSLS and Sentinel, and the words in which solvers pass them on.
NO_LICENCE = (
    r"(?i)\bflex(?:net|lm)(?: licensing)? error|licen[cs]e manager error|\bRLM_EL_\w+|\bLM-X error",
    r"(?i)licensed number of users already reached|(?:licen[cs]es?|seats|tokens) (?:are )?(?:all |already )*in use",
    r"(?i)(?:cannot|can't|could not|couldn't|unable to|failed to|error) "
    r"(?:connect to|contact|reach|check(?:ing)? ?out|obtain|acquire|get)\b[^\n.]{0,40}\blicen[cs]e",
    r"(?i)licen[cs]e (?:check-?\s?out|request|acquisition) (?:has )?(?:failed|error|denied)",
    r"(?i)licen[cs]e server\b[^\n.]{0,40}\b(?:down|not responding|unreachable|not (?:available|running))",
    r"(?i)communications? error with licen[cs]e server",
    r"(?i)\b(?:no|not enough|insufficient) (?:\w+ ){0,3}licen[cs]es? (?:\w+ ){0,2}(?:available|free|left)",
    r"(?i)no available licen[cs]e",
    r"(?i)licen[cs]e (?:for .{1,40} )?(?:is )?(?:not available|unavailable)",
    r"(?i)(?:waiting|queued|queue?ing) for (?:\w+ ){0,2}licen[cs]e",
)
