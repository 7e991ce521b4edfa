// Package readiness reads a service's `ready` field. The coordinator checks it, and the worker waits for it.
package readiness

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// NotReady is the Type of the Failure of a service that was not ready in time.
const NotReady = "NotReadyError"

// Check returns what is wrong with a service's fields, as a phrase that follows "has".
func Check(service *protocol.Service) error {
	var ports []protocol.Port
	for _, name := range service.Ports {
		if !regexp.MustCompile(`^[A-Za-z_]\w*$`).MatchString(name) {
			return fmt.Errorf("%q in service.ports, which takes names of variables. A fixed port goes in ready.port", name)
		}
		ports = append(ports, protocol.Port{Name: name, Number: 1})
	}
	ready := service.Ready
	if ready == nil {
		return nil
	}
	given := slices.DeleteFunc([]string{ready.Port, ready.URL, ready.Log, ready.Command}, func(s string) bool {
		return s == ""
	})
	if len(given) != 1 {
		return errors.New("a service.ready that does not hold exactly one of port, url, log and command")
	}
	var err error
	switch {
	case ready.Port != "" && Port(ready, ports) == 0:
		err = fmt.Errorf("the port %q is neither a number from 1 to 65535 nor a name from service.ports", ready.Port)
	case ready.URL != "":
		_, err = URL(ready, ports)
	case ready.Log != "":
		_, err = Pattern(ready)
	}
	if err != nil {
		return fmt.Errorf("an invalid service.ready: %w", err)
	}
	return nil
}

// Port returns the port of this machine that ready.Port or ready.URL stands for, or 0.
func Port(ready *protocol.Readiness, ports []protocol.Port) int {
	if ready == nil {
		return 0
	}
	text := ready.Port
	if address, err := URL(ready, ports); err == nil && isLocal(address.Hostname()) {
		if text = address.Port(); text == "" {
			text = map[string]string{"http": "80", "https": "443"}[address.Scheme]
		}
	}
	if number, err := strconv.ParseUint(text, 10, 16); err == nil {
		return int(number)
	}
	return named(ports, text)
}

func named(ports []protocol.Port, name string) int {
	for _, port := range ports {
		if port.Name == name && name != "" {
			return port.Number
		}
	}
	return 0
}

func isLocal(host string) bool {
	ip := net.ParseIP(host)
	return host == "localhost" || ip.IsLoopback() || ip.IsUnspecified()
}

// URL returns ready.URL with the ports in place of their names.
func URL(ready *protocol.Readiness, ports []protocol.Port) (*url.URL, error) {
	address, err := url.Parse(os.Expand(ready.URL, func(name string) string {
		if number := named(ports, name); number != 0 {
			return strconv.Itoa(number)
		}
		return "$" + name
	}))
	if err != nil || address.Hostname() == "" || address.Scheme != "http" && address.Scheme != "https" {
		return nil, fmt.Errorf("%q is not an http or https URL, with a number or a $NAME from service.ports as its port",
			ready.URL)
	}
	return address, nil
}

// Pattern returns what a line has to match for ready.Log, which is a text or else /pattern/flags as in JavaScript.
func Pattern(ready *protocol.Readiness) (*regexp.Regexp, error) {
	parts := regexp.MustCompile(`^/(.+)/([dgimsuv]*)$`).FindStringSubmatch(ready.Log)
	switch {
	case parts == nil:
		return regexp.Compile(regexp.QuoteMeta(ready.Log))
	case strings.Contains(parts[2], "i"):
		return regexp.Compile("(?i)" + parts[1])
	}
	return regexp.Compile(parts[1])
}
