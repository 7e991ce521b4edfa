package script

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/script/internal/modules"
)

var errNoJob = errors.New("no task, hook or config is running any more")

// serve answers the host's requests until its process has ended.
func (h *Host) serve() {
	defer close(h.served)
	err := h.answerAll()
	h.unusable.Store(true)
	closed := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, os.ErrClosed) ||
		errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET)
	if closed {
		select {
		case <-h.process.Done():
			return
		case <-time.After(replyTimeout):
			h.misuse = "closed descriptor 4, which is nadle's,"
		}
	} else {
		h.misuse = "wrote to descriptor 4, which is nadle's,"
	}
	h.process.Kill()
	<-h.process.Done()
	if status := h.process.Status(); closed && status.Signal != syscall.SIGKILL {
		// It had ended by itself, and only its output was waiting for a slow reader.
		h.misuse = ""
	}
}

func (h *Host) answerAll() error {
	length := binary.BigEndian.AppendUint32(nil, uint32(len(h.bundle.Runtime)))
	if _, err := h.requests.Write(append(length, h.bundle.Runtime...)); err != nil {
		return err
	}
	requests, replies := bufio.NewReaderSize(h.requests, protocol.MaxChunk), protocol.NewWriter(h.requests)
	if _, err := readRequest(requests); err != nil {
		return err
	}
	project := map[string]any{
		"root": h.bundle.Graph.Root, "workspaces": h.bundle.Workspaces, "terminals": h.bundle.Terminals,
	}
	if err := replies.Send(kindReply, newReply(project, nil)); err != nil {
		return err
	}
	// The second hello says that the whole runtime has been set up.
	if _, err := readRequest(requests); err != nil {
		return err
	}
	close(h.hello)
	var answer reply
	for {
		err := replies.Send(kindReply, answer)
		if errors.Is(err, protocol.ErrTooLarge) {
			err = replies.Send(kindReply, newReply(nil, err))
		}
		if err != nil {
			return err
		}
		frame, err := readRequest(requests)
		if err != nil {
			return err
		}
		if answer, err = h.answer(frame); err != nil {
			return err
		}
	}
}

// answer handles one request. An error means that the request made no sense.
func (h *Host) answer(frame protocol.Frame) (reply, error) {
	switch frame.Kind {
	case kindOpen, kindResolve, kindSourceMap:
		return h.answerFromBundle(frame)
	case kindNote:
		return reply{}, h.answerNote(frame)
	case kindIdle:
		var idle reply
		err := frame.Decode(&idle)
		select {
		case h.idle <- !idle.Unusable:
		default:
		}
		return reply{}, err
	}
	// What the task wrote to its own descriptors comes first.
	h.process.Drain()
	switch frame.Kind {
	case kindResult:
	case kindPrint:
		h.recording.Load().sideEffect("prints")
	default:
		h.recording.Load().sideEffect("runs a task")
		if h.bundle.Partial && h.recording.Load() != nil {
			return newReply(nil, errNoJob), nil
		}
	}
	var answer reply
	var err error
	if !h.during(func(j *job) { answer, err = j.answer(frame) }) && frame.Kind != kindPrint {
		answer = newReply(nil, errNoJob)
	}
	return answer, err
}

func (h *Host) answerFromBundle(frame protocol.Frame) (reply, error) {
	var request struct {
		modules.Request
		Importer string `json:"importer"`
		Fresh    bool   `json:"fresh"`
	}
	if err := frame.Decode(&request); err != nil {
		return reply{}, err
	}
	if r := h.recording.Load(); r != nil && frame.Kind == kindOpen {
		if request.Importer == "" {
			// What was printed so far is the previous config's.
			h.process.Drain()
			r.enter(request.Specifier)
		}
		r.loads(false)
	}
	h.bundleMu.Lock()
	defer h.bundleMu.Unlock()
	graph := h.bundle.Graph
	switch frame.Kind {
	case kindResolve:
		return newReply(graph.Resolve(request.Importer, request.Request), nil), nil
	case kindSourceMap:
		return reply{Value: json.RawMessage(graph.SourceMap(request.Specifier))}, nil
	}
	if request.Importer == "" {
		h.config = request.Specifier
	}
	return newReply(graph.Open(request.Importer, request.Request, request.Fresh)), nil
}
