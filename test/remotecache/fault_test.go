package remotecache_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// mock is a server that works, except where its fault handles a request.
type mock struct {
	*httptest.Server
	requests  atomic.Int32
	artifacts sync.Map
}

type fault func(w http.ResponseWriter, r *http.Request) (handled bool)

func newMock(t *testing.T, fault fault) *mock {
	m := new(mock)
	m.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m.requests.Add(1)
		body, err := io.ReadAll(r.Body)
		if err != nil || fault != nil && fault(w, r) {
			return
		}
		if r.Method == http.MethodPut {
			m.artifacts.Store(r.URL.Path, body)
		} else if stored, ok := m.artifacts.Load(r.URL.Path); ok {
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(stored.([]byte)))
		} else {
			w.WriteHeader(http.StatusNotFound)
		}
	}))
	t.Cleanup(m.Close)
	return m
}

func on(method string, handle http.HandlerFunc) fault {
	return func(w http.ResponseWriter, r *http.Request) bool {
		if method == "" || r.Method == method {
			handle(w, r)
		}
		return method == "" || r.Method == method
	}
}

func answer(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(status)
		fmt.Fprintf(w, `{"code":"no","message":%q}`, r.Header.Get("Authorization"))
	}
}

func stall(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func TestEveryFaultCostsOneWarning(t *testing.T) {
	t.Parallel()
	faults := map[string]struct {
		fault fault
		// requests is the most that two tasks may send.
		requests int32
	}{
		"401":           {on("", answer(401)), 1},
		"403":           {on("", answer(403)), 1},
		"413":           {on("", answer(413)), 1},
		"429":           {on("", answer(429)), 2},
		"500":           {on("", answer(500)), 2},
		"403 on upload": {on("PUT", answer(403)), 4},
		"404 on upload": {on("PUT", answer(404)), 4},
		"409 on upload": {on("PUT", answer(409)), 4},
		"413 on upload": {on("PUT", answer(413)), 4},
		"503 on upload": {on("PUT", answer(503)), 6},
		"login page":    {on("", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>Sign in") }), 4},
		"hang-up":       {on("", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }), 2},
		"cut short": {on("", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "1000")
			fmt.Fprint(w, "\x28\xb5\x2f\xfd")
		}), 1},
		"stall":           {on("", stall), 1},
		"stall on upload": {on("PUT", stall), 4},
	}
	// The stalls only wait, so all run at once, whatever -parallel says.
	var group sync.WaitGroup
	for name, c := range faults {
		group.Go(func() {
			t.Run(name, func(t *testing.T) {
				server := newMock(t, c.fault)
				project := machine(t, server.URL)
				if strings.HasPrefix(name, "stall") {
					project.Setenv("NADLE_REMOTE_CACHE_TIMEOUT", "2")
				}
				expect(t, project, "DONE", 1)
				if server.requests.Load() > c.requests {
					t.Errorf("the server got %d requests", server.requests.Load())
				}
			})
		})
	}
	group.Wait()
}

func TestOutage(t *testing.T) {
	t.Parallel()
	// The socket is bound and does not listen, so the port is the test's own and refuses.
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	check.NoError(t, err)
	defer func() { _ = syscall.Close(socket) }()
	check.NoError(t, syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	address, err := syscall.Getsockname(socket)
	check.NoError(t, err)
	project := machine(t, fmt.Sprint("http://127.0.0.1:", address.(*syscall.SockaddrInet4).Port))
	expect(t, project, "DONE", 1)
	// A run with nothing to do asks nobody.
	expect(t, project, "UP-TO-DATE", 0)
	project.Write("src/a", "two")
	project.Setenv("BUILD", "false")
	project.Run("pack").Expect(t, 1)
}

func TestRedirectToAnotherHostDropsTheToken(t *testing.T) {
	t.Parallel()
	storage := newMock(t, func(_ http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("Authorization") != "" {
			t.Errorf("a %s brought the token", r.Method)
		}
		return false
	})
	front := newMock(t, on("", func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, storage.URL+r.URL.Path, http.StatusTemporaryRedirect)
	}))
	expect(t, machine(t, front.URL), "DONE", 0)
	expect(t, machine(t, front.URL), "FROM-CACHE", 0)
}

// The server holds up the uploads of six tasks while they are built again, which evicts their entries.
func TestUploadsOverlapAndSurviveEviction(t *testing.T) {
	t.Parallel()
	config := "-- src/a --\none\n-- nadle.config.yaml --\ntasks:\n"
	for i := range 6 {
		config += fmt.Sprintf("  t%d: { run: cp src/a out%[1]d, "+
			"inputs: [src], outputs: [out%[1]d], maxCacheEntries: 1 }\n", i)
	}
	config += "  all: { run: touch ended, dependsOn: [t0, t1, t2, t3, t4, t5] }\n"
	evicted := make(chan struct{})
	server := newMock(t, func(_ http.ResponseWriter, r *http.Request) bool {
		if r.Method == http.MethodPut {
			select {
			case <-evicted:
			case <-r.Context().Done():
			}
		}
		return false
	})
	project := machine(t, server.URL, config)
	run := project.Start("all")
	run.WaitForFile("ended")
	project.Shell("echo two > src/a; env -u NADLE_REMOTE_CACHE nadle all; "+
		"test $(ls -d .nadle/tasks/*/runs/* | wc -l) = 6").Expect(t, 0)
	close(evicted)
	if run.Wait().Expect(t, 0).Stderr != "" {
		t.Error(run.Stderr())
	}
	result := machine(t, server.URL, config).Run("all", "--reporter", "agent")
	if strings.Count(result.Stdout, "FROM-CACHE") != 6 {
		t.Error(result)
	}
}

func TestInterruptAbandonsATransfer(t *testing.T) {
	t.Parallel()
	for _, method := range []string{"GET", "PUT"} {
		var stalled atomic.Bool
		server := newMock(t, on(method, func(w http.ResponseWriter, r *http.Request) {
			stalled.Store(true)
			stall(w, r)
		}))
		run := machine(t, server.URL).Start("build")
		harness.Eventually(t, "a "+method, stalled.Load)
		run.Signal(syscall.SIGINT)
		if result := run.Wait(); strings.Contains(result.Stderr, "remote cache") {
			t.Errorf("the run waited for the %s to stall: %s", method, result)
		}
	}
}
