package script

import (
	"bufio"
	"encoding/json"
	"errors"

	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/protocol"
)

// This file and host/wire.ts describe the same messages.

// Frames to the host, on its descriptor 3.
const (
	kindJob protocol.Kind = iota + 1
	kindCancel
	kindCallOutput
	kindCallResult
)

// Requests from the host, on its descriptor 4. Each gets a reply there.
const (
	kindHello protocol.Kind = iota + 16
	kindPrint
	kindFlush
	kindOpen
	kindResolve
	kindSourceMap
	kindProgress
	kindInvoke
	kindPrompt
	kindAbort
	kindSaveCheckpoint
	kindLoadCheckpoint
	kindResult
	kindIdle
	kindNote
	kindReply
)

// requestMark precedes each request. Without it, stray bytes that a task wrote
// to the descriptor could pass for a length, and both sides would wait for good.
const requestMark = "\x00nadle\xff\x01"

var errGarbage = errors.New("unexpected bytes")

type jobRequest struct {
	ID   int    `json:"id"`
	Type string `json:"type"`
	// Workspace and Name identify a task. A require without them evaluates all configs.
	Workspace  string   `json:"workspace,omitempty"`
	Name       string   `json:"name,omitempty"`
	WorkingDir string   `json:"workingDir,omitempty"`
	Script     string   `json:"script,omitempty"`
	Ask        bool     `json:"ask,omitempty"`
	Timed      bool     `json:"timed,omitempty"`
	Args       []string `json:"args,omitempty"`
	Env        []string `json:"env,omitempty"`
	// TaskEnv is the part of Env that the task itself sets.
	TaskEnv []string         `json:"taskEnv,omitempty"`
	Service bool             `json:"service,omitempty"`
	Columns int              `json:"columns,omitempty"`
	Notify  *protocol.Notify `json:"notify,omitempty"`
	Fields  taskfield.Table  `json:"fields,omitempty"`
}

// reply answers a request or a call, or with kindResult a job.
type reply struct {
	ID      int               `json:"id,omitempty"`
	Value   json.RawMessage   `json:"value,omitempty"`
	Failure *protocol.Failure `json:"failure,omitempty"`
	// Unusable says that a job left something behind, so the host can run nothing more.
	Unusable bool `json:"unusable,omitempty"`
	// Dirty says that an options function left something behind, so only its own task's body may still run.
	Dirty bool `json:"dirty,omitempty"`
}

func newReply(value any, err error) reply {
	if err != nil {
		return reply{Failure: protocol.AsFailure(err)}
	}
	encoded, err := json.Marshal(value)
	return reply{Value: encoded, Failure: protocol.AsFailure(err)}
}

// readRequest reads a marked frame. Source's size must be protocol.MaxChunk, so that the frame's reader uses source's
// own buffer and reads no further ahead.
func readRequest(source *bufio.Reader) (protocol.Frame, error) {
	for i := range len(requestMark) {
		next, err := source.ReadByte()
		if err != nil {
			return protocol.Frame{}, err
		}
		if next != requestMark[i] {
			return protocol.Frame{}, errGarbage
		}
	}
	return protocol.NewReader(source).Read()
}
