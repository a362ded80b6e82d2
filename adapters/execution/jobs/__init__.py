"""
One simulation by an external program, as a state machine.

    observe(attempts, queue) -> State        decide(State, history, Policy) -> Action        act(Action)
"""
