package protocol

import (
	"errors"
	"fmt"
)

// The error types of the nadle module. Each but NadleError has a fixed exit code.
const (
	NadleError            = "NadleError"
	TaskExecutionError    = "TaskExecutionError"
	ConfigurationError    = "ConfigurationError"
	TaskNotFoundError     = "TaskNotFoundError"
	CyclicDependencyError = "CyclicDependencyError"
)

// InterruptedError is the Type of the Failure of a run that a signal has ended.
const InterruptedError = "InterruptedError"

// Failure is an error as data, so that it crosses processes whole and is
// rendered in one place.
type Failure struct {
	Code    int    `json:"errorCode"`
	Type    string `json:"errorType"`
	Message string `json:"message"`
	// Task is the label of the task that failed, if one did.
	Task string `json:"task,omitempty"`
	// ExitCode is that of the command that failed, if one did. For a signal it is 128 plus the signal's number.
	ExitCode int `json:"exitCode,omitempty"`
	// Deliberate marks a NadleError or a subclass. Thrown by a task, it keeps its
	// code, type and message; anything else is wrapped in a TaskExecutionError.
	Deliberate bool `json:"deliberate,omitempty"`
	// File, Line and Column, counted from 1, are where the user should look.
	File   string `json:"file,omitempty"`
	Line   int    `json:"line,omitempty"`
	Column int    `json:"column,omitempty"`
	Hint   string `json:"hint,omitempty"`
	// Stack is the source-mapped JavaScript stack, with its causes.
	Stack string `json:"stack,omitempty"`
}

// Failf returns a deliberate Failure of one of the module's error types.
func Failf(errorType, format string, args ...any) *Failure {
	code := 1
	switch errorType {
	case ConfigurationError:
		code = 2
	case TaskNotFoundError:
		code = 3
	case CyclicDependencyError:
		code = 4
	}
	return &Failure{Code: code, Type: errorType, Message: fmt.Sprintf(format, args...), Deliberate: true}
}

// AsFailure returns the Failure in err's chain, or else err as a plain Error.
// It returns nil for nil.
func AsFailure(err error) *Failure {
	if err == nil {
		return nil
	}
	if failure, ok := errors.AsType[*Failure](err); ok {
		return failure
	}
	return &Failure{Code: 1, Type: "Error", Message: err.Error()}
}

func (f *Failure) Error() string { return f.Message }
