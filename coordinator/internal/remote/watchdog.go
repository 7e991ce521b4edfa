package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/internal/awake"
)

// A transfer has stalled if, within stallTimeout, it neither ends nor moves by minProgress bytes.
// The option remoteCacheTimeout replaces the first.
// So a large artifact on a slow link may take long, but a server cannot hold a run with a few bytes.
const (
	stallTimeout = 30 * time.Second
	minProgress  = 256 << 10
	// storingRate is the bytes a second at which a server is taken to store an upload that it has received.
	storingRate = 8 << 20
)

var errStalled = errors.New("it stalled")

// watchdog cancels one request when that stalls.
type watchdog struct {
	ctx          context.Context
	cancel       context.CancelCauseFunc
	stallTimeout time.Duration
	moved        atomic.Int64
	// deadline is a reading of clock.
	clock    awake.Clock
	deadline atomic.Int64
}

func newWatchdog(ctx context.Context, stallTimeout time.Duration) *watchdog {
	w := &watchdog{stallTimeout: stallTimeout}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	w.allow(stallTimeout)
	go func() {
		for w.clock.Sleep(min(stallTimeout, awake.Step), w.ctx.Done()) {
			if w.clock.Now() >= time.Duration(w.deadline.Load()) {
				w.cancel(fmt.Errorf("%w for %v", errStalled, stallTimeout))
				return
			}
		}
	}()
	return w
}

// allow gives the request so much time from now.
func (w *watchdog) allow(d time.Duration) { w.deadline.Store(int64(w.clock.Now() + d)) }

func (w *watchdog) stop() { w.cancel(nil) }

// explain returns the reason for an error that a cancel caused.
func (w *watchdog) explain(err error) error {
	if cause := context.Cause(w.ctx); cause != nil && err != nil && !errors.Is(err, io.EOF) {
		return cause
	}
	return err
}

func (w *watchdog) read(r io.Reader, p []byte) (int, error) {
	n, err := r.Read(p)
	if moved := w.moved.Add(int64(n)); moved/minProgress != (moved-int64(n))/minProgress {
		w.allow(w.stallTimeout)
	}
	return n, w.explain(err)
}

type readFunc func(p []byte) (int, error)

func (read readFunc) Read(p []byte) (int, error) { return read(p) }

// sending gives each request its own position in body, since one that was answered early may still be reading.
func (w *watchdog) sending(body io.ReaderAt, size int64) io.Reader {
	section, left := io.NewSectionReader(body, 0, size), size
	return readFunc(func(p []byte) (int, error) {
		n, err := w.read(section, p)
		if left -= int64(n); left == 0 && n > 0 {
			w.allow(w.stallTimeout + time.Duration(size/storingRate)*time.Second)
		}
		return n, err
	})
}

// watched is an answer's body. Closing it ends the request.
type watched struct {
	watch *watchdog
	body  io.ReadCloser
}

func (a watched) Read(p []byte) (int, error) { return a.watch.read(a.body, p) }

func (a watched) Close() error {
	defer a.watch.stop()
	return a.body.Close()
}
