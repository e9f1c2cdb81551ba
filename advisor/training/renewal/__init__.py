"""`advisor train --if-better`: a new model must prove better than the one in force."""
