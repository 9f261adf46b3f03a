"""From a model to a result: the bridge, back ends, multi-start and the certificate."""
