"""Loop closure: poses of loop pairs, their vetting, and closing them."""
