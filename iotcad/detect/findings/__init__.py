"""From the classifier's log-odds and the votes to findings: faults, events, and what neither settles."""
