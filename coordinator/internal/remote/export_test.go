package remote

// NewStore returns the Store on the server at a URL.
var NewStore = newClient
