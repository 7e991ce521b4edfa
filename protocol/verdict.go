package protocol

import "time"

// Outcome is the result of validating a task's cache.
type Outcome string

// The five outcomes.
const (
	NotCacheable  Outcome = "not-cacheable"
	CacheDisabled Outcome = "cache-disabled"
	UpToDate      Outcome = "up-to-date"
	FromCache     Outcome = "restore-from-cache"
	CacheMiss     Outcome = "cache-miss"
)

// Verdict is an Outcome with, for a miss, the reasons.
type Verdict struct {
	Outcome Outcome  `json:"outcome"`
	Reasons []Reason `json:"reasons,omitempty"`
	// Source is where the outputs came from, for FromCache: "local" or "remote".
	Source string `json:"source,omitempty"`
}

// ReasonKind classifies a cache miss.
type ReasonKind string

// The kinds of reason, in the order in which a Verdict lists them.
const (
	NoPreviousCache ReasonKind = "no-previous-cache"
	InputAdded      ReasonKind = "input-added"
	InputRemoved    ReasonKind = "input-removed"
	InputChanged    ReasonKind = "input-changed"
	// OtherReason is anything that is not an input file.
	OtherReason ReasonKind = "other"
)

// Reason is one cause of a cache miss.
type Reason struct {
	Kind ReasonKind `json:"kind"`
	// Subject is an input's absolute path, or for OtherReason a whole sentence
	// such as "The task's options changed".
	Subject string `json:"subject,omitempty"`
}

// Forecast is the Verdict that a task would get now, from this checkout's cache alone. It has no Outcome for a task
// whose options a function makes, since no function is run for it.
type Forecast struct {
	Verdict
	// After holds the labels of the tasks that would run first. The Verdict holds if they write what they last did.
	After []string `json:"after,omitempty"`
}

// Miss is an earlier cache miss of a task.
type Miss struct {
	// Time is when the task ended.
	Time    time.Time `json:"time"`
	Reasons []Reason  `json:"reasons,omitempty"`
}
