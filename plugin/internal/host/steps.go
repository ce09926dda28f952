package host

import "net/http"

// OnStep is nil outside tests. They set it to learn of each state that a request enters, and to disturb it there.
var OnStep func(state string, req *http.Request)
