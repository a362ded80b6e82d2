"""Tables of designs and results: reading them, writing them, and what their rows mean to a study."""
