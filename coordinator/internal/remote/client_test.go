package remote

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func serve(t *testing.T, handle http.HandlerFunc) string {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.URL
}

func get(t *testing.T, c *client) (string, error) {
	body, err := c.Get(t.Context(), "ab")
	if err != nil {
		return "", err
	}
	defer body.Close()
	data, err := io.ReadAll(body)
	return string(data), err
}

func TestRequestsNameTheTeam(t *testing.T) {
	server := serve(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.URL) })
	for _, c := range [][3]string{
		{"", "", "/v8/artifacts/ab?slug=nadle"},
		{"/api/", "a b&c", "/api/v8/artifacts/ab?slug=a+b%26c"},
		{"", "team_1", "/v8/artifacts/ab?teamId=team_1"},
	} {
		if got, err := get(t, newClient(server+c[0], c[1], "")); got != c[2] {
			t.Errorf("got %s and %v, want %s", got, err, c[2])
		}
	}
}

func TestOnlyPassingFaultsAreTriedTwice(t *testing.T) {
	for status, tries := range map[int]int32{429: 2, 503: 2, 501: 1, 401: 1, 413: 1} {
		var count atomic.Int32
		c := newClient(serve(t, func(w http.ResponseWriter, r *http.Request) {
			if body, _ := io.ReadAll(r.Body); count.Add(1) == 1 || string(body) != "whole" {
				w.WriteHeader(status)
			}
		}), "", "")
		err := c.Put(t.Context(), "ab", strings.NewReader("whole"), 5)
		if count.Load() != tries || (err == nil) != (tries == 2) {
			t.Errorf("%d was tried %d times, and ended with %v", status, count.Load(), err)
		}
	}
}

func TestTheTokenStaysWithItsOrigin(t *testing.T) {
	var origin, other string
	handle := func(w http.ResponseWriter, r *http.Request) {
		route, _, _ := strings.Cut(r.URL.Path[1:], "/")
		next := map[string]string{
			"same": origin + "/end", "other": other + "/end", "round": other + "/same", "loop": origin + "/loop",
		}[route]
		if next != "" {
			http.Redirect(w, r, next, http.StatusFound)
			return
		}
		fmt.Fprint(w, r.Header.Get("Authorization"), r.Referer())
	}
	origin, other = serve(t, handle), serve(t, handle)
	for route, want := range map[string]string{"same": "Bearer hush", "other": "", "round": ""} {
		if got, err := get(t, newClient(origin+"/"+route, "", "hush")); got != want || err != nil {
			t.Errorf("%s: got %q and %v", route, got, err)
		}
	}
	if _, err := get(t, newClient(origin+"/loop", "", "hush")); err == nil {
		t.Error("a loop of redirects is no error")
	}
	if newClient(origin+"/same", "", "hush").Put(t.Context(), "ab", strings.NewReader("x"), 1) == nil {
		t.Error("an upload that was redirected to a GET succeeded")
	}
}

func TestErrorsHoldNoSecret(t *testing.T) {
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		connection, _, _ := http.NewResponseController(w).Hijack()
		defer connection.Close()
		fmt.Fprintf(connection, "%s\r\n\r\n", r.Header.Get("Authorization"))
	})
	for _, token := range []string{"hush", "hu\nsh-hush"} {
		c := newClient(strings.Replace(server, "//", "//user:hush@", 1)+"/hush?hush", "", token)
		_, err := get(t, c)
		if err == nil || strings.Contains(fmt.Sprintf("%v %s %#v", err, c.name, Secrets{token, token}), "hush") {
			t.Errorf("got %v from %s", err, c.name)
		}
	}
}

func TestStallsEnd(t *testing.T) {
	for name, stall := range map[string]func(w http.ResponseWriter, more <-chan time.Time){
		"before the answer": func(http.ResponseWriter, <-chan time.Time) {},
		"in the body":       func(w http.ResponseWriter, _ <-chan time.Time) { _, _ = w.Write(make([]byte, 2*minProgress)) },
		"a trickle": func(w http.ResponseWriter, more <-chan time.Time) {
			for range 1000 {
				<-more
				_, _ = w.Write([]byte{0})
				if http.NewResponseController(w).Flush() != nil {
					return
				}
			}
		},
	} {
		c := newClient(serve(t, func(w http.ResponseWriter, r *http.Request) {
			stall(w, time.Tick(5*time.Millisecond))
			<-r.Context().Done()
		}), "", "")
		c.stallTimeout = 100 * time.Millisecond
		if got, err := get(t, c); !errors.Is(err, errStalled) || len(got) == 1000 {
			t.Errorf("%s: got %d bytes and %v", name, len(got), err)
		}
	}
	for _, size := range []int64{1, 32 << 20} {
		over := make(chan struct{})
		c := newClient(serve(t, func(http.ResponseWriter, *http.Request) { <-over }), "", "")
		c.stallTimeout = 100 * time.Millisecond
		if err := c.Put(t.Context(), "ab", bytes.NewReader(make([]byte, size)), size); !errors.Is(err, errStalled) {
			t.Errorf("an upload of %d bytes ended with %v", size, err)
		}
		close(over)
	}
}
