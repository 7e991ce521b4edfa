package builtin

import (
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func serve(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/loop":
			http.Redirect(w, r, "/loop", http.StatusFound)
		case "/part":
			w.WriteHeader(http.StatusPartialContent)
		case "/private":
			if _, password, _ := r.BasicAuth(); password != "sesame" {
				w.WriteHeader(http.StatusUnauthorized)
			}
		case "/silent":
			<-r.Context().Done()
		case "/cut", "/stall":
			w.Header().Set("Content-Length", "100")
			fmt.Fprint(w, "half")
			w.(http.Flusher).Flush()
			if r.URL.Path == "/stall" {
				<-r.Context().Done()
			}
		default:
			fmt.Fprint(w, "new")
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestFailedDownloadKeepsTheOldFile(t *testing.T) {
	server := serve(t)
	b := newBench(t, map[string]string{"out/a": "old"})
	for message, options := range map[string]object{
		"more than 20 redirects":              {"url": server + "/loop"},
		"failed with status 206.":             {"url": server + "/part"},
		"unexpected EOF":                      {"url": server + "/cut"},
		"/silent' failed: the server stalled": {"url": server + "/silent", "stallTimeout": 50},
		"/stall' failed: the server stalled":  {"url": server + "/stall", "stallTimeout": "50ms"},
		"Digest mismatch":                     {"url": server + "/a", "sha256": strings.Repeat("0", 64)},
		"'http://me:xxxxx@127.0.0.1":          {"url": strings.Replace(server, "//", "//me:wrong@", 1) + "/private"},
	} {
		options["into"], options["filename"] = "out", "a"
		b.fails("DownloadTask", options, message)
		b.holds(".", "out/a=old")
	}

	ctx, cancel := context.WithCancel(t.Context())
	b.ctx, b.onProgress = ctx, cancel
	if err := b.run("DownloadTask", object{"url": server + "/stall", "into": "out", "filename": "a"}); !errors.Is(err,
		context.Canceled) {
		t.Errorf("a cancel gave %v", err)
	}
	b.holds(".", "out/a=old")
}

func TestDownloadNamesAndProgress(t *testing.T) {
	server := serve(t)
	b := newBench(t, map[string]string{"out/a": "old"})
	b.fails("DownloadTask", object{"url": server + "/a", "into": "out", "filename": "../a"}, "'filename' option")
	b.fails("DownloadTask", object{"url": server + "/a/..", "into": "out"}, "Cannot derive a file name")
	for _, url := range []string{strings.Replace(server, "//", "//me:sesame@", 1) + "/private", server + "/..%2Fb",
		server + "/a?v=1#top"} {
		check.NoError(t, b.run("DownloadTask", object{"url": url, "into": "out"}))
	}
	b.holds(".", "out/..%2Fb=new out/a=new out/private=")
	if len(b.progress) == 0 || b.progress[len(b.progress)-1] != (protocol.Progress{Done: 3, Total: 3, Text: "a"}) {
		t.Errorf("reported %v", b.progress)
	}
}

func TestDownloadGoesThroughTheProxy(t *testing.T) {
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.RequestURI)
	}))
	defer proxy.Close()
	b := newBench(t, nil)
	b.env = []string{"HTTP_PROXY=" + proxy.URL}
	check.NoError(t, b.run("DownloadTask", object{"url": "http://files.invalid/a", "into": "out"}))
	b.holds("out", "a=http://files.invalid/a")
}

func TestProxyVariables(t *testing.T) {
	for env, want := range map[string]string{
		"HTTPS_PROXY=http://a.invalid":                              "http://a.invalid",
		"HTTPS_PROXY=http://a.invalid HTTPS_PROXY=http://b.invalid": "http://b.invalid",
		"https_proxy=a.invalid:1 HTTPS_PROXY=http://b.invalid":      "http://a.invalid:1",
		"ALL_PROXY=socks5://a.invalid":                              "socks5://a.invalid",
		"HTTP_PROXY=http://a.invalid":                               "<nil>",
		"HTTPS_PROXY=http://a.invalid NO_PROXY=x,.files.invalid":    "<nil>",
	} {
		c := &call{}
		c.Env = strings.Fields(env)
		transport, err := c.transport()
		check.NoError(t, err)
		got, err := transport.Proxy(httptest.NewRequest(http.MethodGet, "https://www.files.invalid/a", nil))
		if err != nil || fmt.Sprint(got) != want {
			t.Errorf("%s: got %v, %v", env, got, err)
		}
	}
}

func TestDownloadChecksCertificates(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "safe")
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	b := newBench(t, nil)
	options := object{"url": server.URL + "/a", "into": "out"}
	b.fails("DownloadTask", options, "certificate")
	check.NoError(t, os.WriteFile(b.path("ca.pem"),
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o644))
	b.env = []string{"NODE_EXTRA_CA_CERTS=ca.pem"}
	check.NoError(t, b.run("DownloadTask", options))
	b.holds("out", "a=safe")
}
