package remotecache_test

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
)

func TestTheTimeoutCanBeSet(t *testing.T) {
	t.Parallel()
	project := machine(t, newMock(t, on("", stall)).URL)
	check.Contains(t, project.Run("--show-config").Expect(t, 0).Stdout, `"remoteCacheTimeout": 30`)
	check.Contains(t, project.Run("pack", "--remote-cache-timeout=0").Expect(t, 1).Stderr, "a positive integer")
	check.Contains(t, expect(t, project, "DONE", 1, "--remote-cache-timeout=1").Stderr, "it stalled for 1s")
}

func TestASuspendedRunDoesNotTakeItsServerForStalled(t *testing.T) {
	t.Parallel()
	asked, resumed := make(chan struct{}), make(chan struct{})
	ask := sync.OnceFunc(func() { close(asked) })
	server := newMock(t, on("GET", func(w http.ResponseWriter, _ *http.Request) {
		ask()
		<-resumed
		w.WriteHeader(http.StatusNotFound)
	}))
	run := machine(t, server.URL).Start("pack", "--remote-cache-timeout=4")
	<-asked
	run.Signal(syscall.SIGSTOP)
	// Only time can show this: the run stays stopped for longer than its timeout, and the answer comes after that.
	time.Sleep(4 * time.Second)
	run.Signal(syscall.SIGCONT)
	time.AfterFunc(200*time.Millisecond, func() { close(resumed) })
	check.Lacks(t, run.Wait().Expect(t, 0).Stderr, "stalled")
}

func TestA413NamesTheSize(t *testing.T) {
	t.Parallel()
	var size atomic.Int64
	project := machine(t, newMock(t, on("PUT", func(w http.ResponseWriter, r *http.Request) {
		size.Store(r.ContentLength)
		w.WriteHeader(http.StatusRequestEntityTooLarge)
	})).URL)
	warning := project.Run("build").Expect(t, 0).Stderr
	check.Contains(t, warning, "413", fmt.Sprintf("the artifact has %d bytes", size.Load()))
}

func TestA403WithoutATeamSuggestsOne(t *testing.T) {
	t.Parallel()
	server := newMock(t, on("", answer(403)))
	project := machine(t, server.URL)
	check.Lacks(t, expect(t, project, "DONE", 1).Stderr, "need a team")
	project = machine(t, server.URL)
	project.Unsetenv("NADLE_REMOTE_CACHE_TEAM")
	check.Contains(t, expect(t, project, "DONE", 1).Stderr, "it may need a team, in NADLE_REMOTE_CACHE_TEAM")
}

func busy(w http.ResponseWriter, retryAfter string) {
	w.Header().Set("Retry-After", retryAfter)
	w.WriteHeader(http.StatusTooManyRequests)
}

func TestRetryAfterIsHonoured(t *testing.T) {
	t.Parallel()
	var opens atomic.Pointer[time.Time]
	server := newMock(t, func(w http.ResponseWriter, _ *http.Request) bool {
		opens.CompareAndSwap(nil, new(time.Now().Add(time.Second)))
		early := time.Now().Before(*opens.Load())
		if early {
			busy(w, "1")
		}
		return early
	})
	expect(t, machine(t, server.URL), "DONE", 0)
	expect(t, machine(t, server.URL), "FROM-CACHE", 0)
}

func TestPausesAreBoundedByTheTimeout(t *testing.T) {
	t.Parallel()
	inAnHour := time.Now().Add(time.Hour).UTC().Format(http.TimeFormat)
	for _, value := range []string{"3600", "99999999999999999999", inAnHour} {
		server := newMock(t, on("", func(w http.ResponseWriter, _ *http.Request) { busy(w, value) }))
		check.Contains(t, expect(t, machine(t, server.URL), "DONE", 1).Stderr, "429", "asked for a pause of")
		if count := server.requests.Load(); count != 1 {
			t.Errorf("after Retry-After: %s, the server got %d requests", value, count)
		}
	}
	// Each download would pass at its second try, but two pauses are more than the timeout.
	var downloads atomic.Int32
	server := newMock(t, func(w http.ResponseWriter, r *http.Request) bool {
		first := r.Method == http.MethodGet && downloads.Add(1)%2 == 1
		if first {
			busy(w, "2")
		}
		return first
	})
	result := expect(t, machine(t, server.URL), "DONE", 1, "--remote-cache-timeout=3")
	check.Contains(t, result.Stderr, "asked for a pause of 2s")
}
