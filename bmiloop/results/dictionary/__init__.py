"""Did conditioning leave a trace in rest activity? After Singh, Peyrache and Humphries."""
