package worker

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/charmbracelet/x/ansi"

	"github.com/nadle-go/nadle/internal/loopback"
	"github.com/nadle-go/nadle/internal/readiness"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
)

const (
	// defaultReadyTimeout is in milliseconds.
	defaultReadyTimeout = 60_000
	// The pause before each probe grows from firstProbePause to lastProbePause.
	firstProbePause, lastProbePause = 20 * time.Millisecond, 200 * time.Millisecond
	// requestTimeout bounds one request for a service's URL. A dev server may compile the page first.
	requestTimeout = 20 * time.Second
)

// probe returns nil if a service is ready, and else says why not.
type probe func(ctx context.Context) error

// announcing returns a body that also tells the coordinator when the task is ready, if it is a service. The nested
// worker does that for a confined service, so that the probes are confined too.
func (e *execution) announcing(run func(context.Context) error) func(context.Context) error {
	if e.Task.Service == nil || e.policy(e.Execute) != nil {
		return run
	}
	return func(ctx context.Context) error {
		isReady, err := e.newProbe()
		if err != nil {
			return err
		}
		announce := sync.OnceFunc(func() { e.Send(protocol.KindServiceReady, struct{}{}) })
		probeCtx, stop := context.WithCancel(ctx)
		var probing sync.WaitGroup
		probing.Go(func() {
			switch err := e.awaitReady(probeCtx, isReady); {
			case probeCtx.Err() != nil:
			case err != nil:
				e.Abort(err)
			default:
				announce()
			}
		})
		err = run(ctx)
		stop()
		probing.Wait()
		// It may have ended between two probes.
		ready := e.Task.Service.Ready
		if err == nil && ctx.Err() == nil && (ready == nil || ready.Log != "") && isReady(ctx) == nil {
			announce()
		}
		return err
	}
}

func (e *execution) awaitReady(ctx context.Context, isReady probe) error {
	limit := cmp.Or(e.Task.Service.Timeout, defaultReadyTimeout)
	ctx, expire := context.WithCancel(ctx)
	defer expire()
	go func() {
		e.Sleep(time.Duration(limit)*time.Millisecond, ctx.Done())
		expire()
	}()
	reason := errors.New("its first check had not ended")
	for pause := firstProbePause; e.Sleep(pause, ctx.Done()); pause = min(pause*5/4, lastProbePause) {
		switch err := isReady(ctx); {
		case err == nil:
			return nil
		case ctx.Err() == nil:
			reason = err
		}
	}
	message := fmt.Sprintf("It was not ready within %dms: %v.", limit, reason)
	return &protocol.Failure{Code: 1, Type: readiness.NotReady, Message: message}
}

func (e *execution) newProbe() (probe, error) {
	switch ready := e.Task.Service.Ready; {
	case ready == nil:
		return func(context.Context) error { return nil }, nil
	case ready.Log != "":
		return e.logProbe(ready)
	case ready.URL != "":
		address, err := readiness.URL(ready, e.Ports)
		return func(ctx context.Context) error { return get(ctx, address.String()) }, err
	case ready.Command != "":
		return func(ctx context.Context) error { return e.runProbe(ctx, ready.Command) }, nil
	default:
		port := readiness.Port(ready, e.Ports)
		return func(ctx context.Context) error {
			if !loopback.Accepts(ctx, port) {
				return fmt.Errorf("nothing listens on port %d", port)
			}
			return nil
		}, nil
	}
}

// logProbe looks at each line without its colours, also before the line is complete.
func (e *execution) logProbe(ready *protocol.Readiness) (probe, error) {
	pattern, err := readiness.Pattern(ready)
	if err != nil {
		return nil, err
	}
	var (
		mu      sync.Mutex
		open    [protocol.ChannelDebug + 1][]byte
		matched bool
	)
	e.Tap(func(channel protocol.Channel, data []byte) {
		mu.Lock()
		defer mu.Unlock()
		// A built-in logs the command that it runs, which may well hold the text.
		if matched || channel == protocol.ChannelInfo && e.Task.Type != "" {
			return
		}
		text := slices.Concat(open[channel], data)
		for line := range bytes.Lines(text) {
			matched = matched || pattern.MatchString(strings.TrimRight(ansi.Strip(string(line)), "\r\n"))
		}
		open[channel] = text[max(bytes.LastIndexByte(text, '\n')+1, len(text)-protocol.MaxChunk):]
	})
	return func(context.Context) error {
		mu.Lock()
		defer mu.Unlock()
		if !matched {
			return fmt.Errorf("it did not print %q", ready.Log)
		}
		return nil
	}, nil
}

// get uses no proxy and follows no redirect. It accepts any certificate, as a dev server's is mostly self-signed.
func get(ctx context.Context, address string) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Accept", "*/*")
	transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("%s did not answer (%w)", request.URL.Redacted(), err)
	}
	defer response.Body.Close()
	if response.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("%s answered %s", request.URL.Redacted(), response.Status)
	}
	return nil
}

// runProbe runs a shell line, and keeps the end of its output for the reason.
func (e *execution) runProbe(ctx context.Context, line string) error {
	const kept = 300
	var (
		mu   sync.Mutex
		tail []byte
	)
	started, err := e.Job.Start(tasks.Command{
		Name: "/bin/sh", Args: []string{"-c", "--", "exec </dev/null; " + line}, Env: e.bodyEnv(), Dir: e.WorkingDir,
		Merged: true, Piped: true, Print: func(_ protocol.Channel, data []byte) {
			mu.Lock()
			defer mu.Unlock()
			tail = append(tail, data...)
			tail = tail[max(len(tail)-kept, 0):]
		},
	})
	if err != nil {
		return err
	}
	select {
	case <-started.Done():
	case <-ctx.Done():
		return ctx.Err()
	}
	if started.Status() == (tasks.Status{}) {
		return nil
	}
	mu.Lock()
	defer mu.Unlock()
	reason := fmt.Sprintf("%q %s", line, started.Status())
	if printed := strings.TrimSpace(string(tail)); printed != "" {
		reason += fmt.Sprintf(", and printed %q", printed)
	}
	return errors.New(reason)
}
