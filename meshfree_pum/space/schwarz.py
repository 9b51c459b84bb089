TwoLevel = None
