package protocol

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Allowance is what a sandbox allows beyond its default policy.
type Allowance struct {
	// Further paths to read, absolute or relative to the workspace.
	Read []string `json:"read,omitempty" kind:"words"`
	// Further paths to write.
	Write []string `json:"write,omitempty" kind:"words"`
	// Allows the network.
	Network bool `json:"network,omitempty" kind:"boolean"`
	// Variables to pass in, each as NAME or PREFIX_*.
	Env []string `json:"env,omitempty" kind:"words"`
}

// Limits bound an attempt's process tree, and are as the user wrote them. Empty is no limit.
type Limits struct {
	// A size such as 200MB, or a number of bytes.
	Memory string `json:"memory,omitempty" kind:"amount"`
	// A time such as 30s, or a number of milliseconds.
	CPU string `json:"cpu,omitempty" kind:"amount"`
	// The most processes at one time.
	Processes int `json:"processes,omitempty" kind:"positive"`
}

// Parse returns the memory and CPU limits as numbers, with 0 for none. Its error
// completes a sentence such as "Task x has".
func (l Limits) Parse() (usage Usage, err error) {
	if l.Memory != "" {
		if usage.Memory = parseSize(l.Memory); usage.Memory <= 0 {
			return usage, fmt.Errorf(`an invalid memory limit: %q. Expected a size such as "200MB"`, l.Memory)
		}
	}
	if l.CPU != "" {
		if usage.CPU, err = time.ParseDuration(l.CPU); err != nil {
			usage.CPU, _ = time.ParseDuration(l.CPU + "ms")
		}
		if usage.CPU <= 0 {
			return usage, fmt.Errorf(`an invalid cpu limit: %q. Expected a time such as "30s"`, l.CPU)
		}
	}
	if l.Processes < 0 {
		return usage, fmt.Errorf("an invalid processes limit: %d. Expected a positive integer", l.Processes)
	}
	return usage, nil
}

// parseSize returns 0 for what is not a size. A megabyte is 2^20 bytes, as it is
// for Docker and for Node's heap.
func parseSize(text string) int64 {
	text = strings.ToLower(text)
	digits := strings.TrimRight(text, "kmgtib ")
	number, err := strconv.ParseFloat(digits, 64)
	unit := strings.TrimSpace(text[len(digits):])
	for power, prefix := range []string{"", "k", "m", "g", "t"} {
		size := math.Ldexp(number, 10*power)
		named := unit == prefix || unit == prefix+"b" || power > 0 && unit == prefix+"ib"
		if named && err == nil && size >= 1 && size < math.MaxInt64 {
			return int64(size)
		}
	}
	return 0
}
