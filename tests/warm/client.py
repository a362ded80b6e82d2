"""
Stands in for Python, and has `server.py` do the work. Its first argument is the server's socket.

Every command pays for the imports here, so it makes do with few.
"""

import _socket
import marshal
import os
import sys

NUMBER_BYTES = len(marshal.dumps(0))

address, *arguments = sys.argv[1:]
pid_pipe = os.environ.pop("WARM_PID_PIPE", None)
request = {"arguments": arguments, "cwd": os.getcwd(), "environment": dict(os.environ)}  # noqa: PTH109
streams = b"".join(number.to_bytes(4, sys.byteorder) for number in (0, 1, 2))

connection = _socket.socket(_socket.AF_UNIX)
connection.connect(address)
connection.sendmsg([b" "], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
connection.sendall(marshal.dumps(request))
pid = marshal.loads(connection.recv(NUMBER_BYTES, _socket.MSG_WAITALL))
if pid_pipe:
    os.write(int(pid_pipe), b"%d\n" % pid)
code = marshal.loads(connection.recv(NUMBER_BYTES, _socket.MSG_WAITALL))
if code < 0:  # the program died of a signal
    os.kill(os.getpid(), -code)
os._exit(code)
