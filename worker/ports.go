package worker

import (
	"regexp"
	"slices"
	"strconv"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

// namedPorts returns the ports that the task gets as variables. Of two with one name, the last counts.
func (e *execution) namedPorts() []protocol.Port {
	ports := slices.Concat(e.Ports, e.Reaches)
	slices.Reverse(ports)
	return slices.DeleteFunc(ports, func(port protocol.Port) bool { return port.Name == "" })
}

// bodyEnv returns the task's environment with the ports, which the cache must not see.
func (e *execution) bodyEnv() []string {
	env := withTaskPath(e.env, e.Execute)
	ports := slices.Clone(e.PortEnv)
	for _, port := range e.namedPorts() {
		ports = append(ports, port.Name+"="+strconv.Itoa(port.Number))
	}
	if len(ports) == 0 {
		return env
	}
	return process.Environment(env, ports)
}

// withoutPorts replaces each port by its name, in the options that a function has made from the environment.
func (e *execution) withoutPorts(options []byte) []byte {
	for _, port := range e.namedPorts() {
		options = regexp.MustCompile(`\b`+strconv.Itoa(port.Number)+`\b`).ReplaceAllLiteral(options, []byte("$"+port.Name))
	}
	return options
}
