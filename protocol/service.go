package protocol

// Service makes a task one that keeps running, such as a server. Its dependents start when it is ready.
type Service struct {
	// Variables that each get a free port, in the service and in the tasks that depend on it.
	Ports []string `json:"ports,omitempty" kind:"words"`
	// How to tell that it is ready. Without this it is ready once started.
	Ready *Readiness `json:"ready,omitempty" kind:"object"`
	// Milliseconds to wait until it is ready. The default is 60000.
	Timeout int `json:"timeout,omitempty" kind:"duration"`
	// How often to start it again after a crash.
	Restart int `json:"restart,omitempty" kind:"natural"`
	// Tasks that run alongside it, in no order. They are named as in dependsOn.
	With []string `json:"with,omitempty" kind:"names"`
}

// Readiness says when a service is ready. Exactly one member is set.
type Readiness struct {
	// A port of this machine accepts connections: a number, or a name from ports.
	Port string `json:"port,omitempty" kind:"amount"`
	// A GET request has a status below 400. ${NAME} stands for a port from ports.
	URL string `json:"url,omitempty" kind:"word"`
	// A line of its output holds this text, or matches this /pattern/.
	Log string `json:"log,omitempty" kind:"pattern"`
	// A shell command exits with 0.
	Command string `json:"command,omitempty" kind:"word"`
}

// Port is a TCP port of this machine on which a service listens.
type Port struct {
	// Name is the variable that holds it. It is empty for a fixed port from the service's Readiness.
	Name   string `json:"name,omitempty"`
	Number int    `json:"number"`
}

// RunningService is a service that another process keeps running, as its EventTaskReady has described it.
type RunningService struct {
	Label    string `json:"label"`
	Ports    []Port `json:"ports,omitempty"`
	Revision string `json:"revision"`
}
