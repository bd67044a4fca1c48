-- Ends the trust in the server unless it is the marked one. Each new connection for clears begins with this.
distrust_if_changed()
return 1
