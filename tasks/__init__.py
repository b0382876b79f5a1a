"""The use cases. The workers, the CLI, the API and the console all call these."""
