"""Beyond one node: the hub, federated training and Spark. A lone node imports none of it."""
