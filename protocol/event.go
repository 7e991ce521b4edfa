package protocol

import (
	"context"
	"time"
)

// EventType says what happened, and so which fields of an Event are set.
type EventType string

// The events. Output may come at any time. The rest come between one
// EventRunStart and one of EventRunFinish and EventRunFailed, and a scheduled
// task gets at most one of the six outcomes. A service is ready between its
// start and its outcome. A task that is restarted has another start, even after an outcome.
const (
	EventRunStart       EventType = "run-start"       // Run
	EventTasksScheduled EventType = "tasks-scheduled" // Scheduled
	EventTaskStart      EventType = "task-start"      // Task, Worker, Verdict
	EventTaskReady      EventType = "task-ready"      // Task, Worker, Duration, Ports
	EventTaskFinish     EventType = "task-finish"     // Task, Worker, Duration, Usage, Log
	EventTaskFailed     EventType = "task-failed"     // the same, with Failure and Args
	EventTaskCanceled   EventType = "task-canceled"   // as EventTaskFinish
	EventTaskUpToDate   EventType = "task-up-to-date" // Task, Worker, Verdict
	EventTaskFromCache  EventType = "task-from-cache" // Task, Worker, Verdict
	EventTaskSkipped    EventType = "task-skipped"    // Task, Worker, Unneeded
	EventOutput         EventType = "output"          // Output; Task, if a task printed it
	EventProgress       EventType = "progress"        // Task, Worker, Progress
	EventHeartbeat      EventType = "heartbeat"       // Task, Worker, Usage
	EventCheckpoint     EventType = "checkpoint"      // Task, Worker
	EventRunFinish      EventType = "run-finish"      // Duration
	EventRunFailed      EventType = "run-failed"      // Duration, Failure
)

// Event is one thing that happened in a run.
type Event struct {
	Type EventType
	Time time.Time

	Run *Run
	// Scheduled lists the tasks in the order of discovery. Under --watch it comes
	// once for each round.
	Scheduled []ScheduledTask

	Task *Task
	// Worker counts from 1. It is 0 for a task that needed no worker.
	Worker int
	// Machine names the cluster's machine that Worker is on, unless it is this one.
	Machine  string
	Verdict  Verdict
	Duration time.Duration
	Usage    Usage
	Progress Progress
	// Ports are those on which a service listens.
	Ports []Port
	// Unneeded marks a service that was skipped because none of its dependents had to run, and not by its onlyIf.
	Unneeded bool
	// Revision stands for the inputs from which a service was started. It is set under --watch and for the MCP server.
	Revision string
	// Output holds whole lines. It lacks the final newline only at the end of a
	// task, after a carriage return, and inside a line longer than MaxChunk, and
	// from a task that has a Terminal. A listener must copy what it keeps.
	Output Output
	// Args are the arguments after -- that the task got.
	Args    []string
	Log     string
	Failure *Failure
	// Attempts counts the attempts of a task that has ended. One that passed after several is flaky.
	Attempts int
	// WorkingDir is the absolute folder in which a failed task ran.
	WorkingDir string
	// ReadLog, if set, reads the stored output of a failed task. It may be called only while the event is delivered.
	ReadLog func() []Output
	// Masks are the secrets that Output announced with ::add-mask::. No other field of any event holds them.
	Masks []string
}

// Run describes a run whose configs are loaded and whose names are resolved.
type Run struct {
	// Root is the project's absolute path.
	Root string
	// ConfigFiles are absolute, the root's first.
	ConfigFiles []string
	Corrections []Correction
}

// Correction is a name from the command line and the id that it was resolved to.
type Correction struct {
	Input string
	ID    string
	// Misspelled means that the input differs by more than its case, and is not the initials.
	Misspelled bool
}

// ScheduledTask is a task of the plan with the tasks that it waits for.
type ScheduledTask struct {
	Task *Task
	// Dependencies are indexes into the same list.
	Dependencies []int
	// Running marks a service that an earlier round of --watch has left running. It has a start only if it is restarted.
	Running bool
	// Kept marks a service that runs until the run is stopped, and not only for its dependents.
	Kept bool
}

// Listener receives a run's events, one at a time. While it blocks, the tasks'
// output waits.
type Listener func(Event)

// Prompter asks the user a task's question. It gives up when ctx ends, and may
// be called by several goroutines.
type Prompter func(ctx context.Context, task *Task, question string) (string, error)
