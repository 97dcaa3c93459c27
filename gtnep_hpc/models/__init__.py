"""The paper's formulations, each a list of named constraints, and the recovery NLP."""
