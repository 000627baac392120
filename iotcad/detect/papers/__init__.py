"""The detectors of three papers, which all test each cluster's vector of errors against one threshold."""
