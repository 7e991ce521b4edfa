package builtin

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/net/http/httpproxy"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/textfile"
)

const (
	defaultStallMilliseconds = 30_000
	maxRedirects             = 20
)

type download struct {
	meter
	url string
	// shownURL has no password.
	shownURL string
	digest   string
	stall    time.Duration
}

var _ = register("DownloadTask", "Fetches a file.", (*call).download, func() members {
	return members{shape.Required("url", shape.Word(), "An http or https URL."), intoOption(),
		shape.Optional("filename", shape.Text(), "By default, the last segment of the URL's path."),
		shape.Optional("sha256", shape.Text(), "The expected digest, in hex."),
		shape.Optional("stallTimeout", shape.Duration(shape.Positive()), "Milliseconds that the server may send nothing.")}
})

func (c *call) download() error {
	o := c.options
	o.require("url", "into")
	d := &download{meter: meter{call: c}, url: strings.TrimSpace(o.text("url")), digest: o.text("sha256")}
	into, name := c.absolute(o.text("into")), o.optionalText("filename")
	d.stall = o.duration("stallTimeout", 1, defaultStallMilliseconds)
	address, err := url.Parse(d.url)
	if err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" {
		o.invalid("url", "an http or https URL", d.url)
	}
	if name != "" && !inside(name) {
		o.invalid("filename", "a name inside the destination directory", name)
	}
	if err := c.checkOptions(); err != nil {
		return err
	}
	d.shownURL = d.url
	if address.User != nil {
		d.shownURL = address.Redacted()
	}
	if name == "" {
		// The name stays encoded, so that "%2F" cannot make it a path.
		if name = path.Base(address.EscapedPath()); !inside(name) {
			return failf("Cannot derive a file name from '%s'. Set the 'filename' option.", d.shownURL)
		}
	}
	file := filepath.Join(into, name)
	d.text = name
	if d.digest != "" && d.isAt(file) {
		c.logf(protocol.ChannelInfo, "Skip %s: its digest matches", c.shown(file))
		return nil
	}
	c.logf(protocol.ChannelInfo, "Download %s -> %s", d.shownURL, c.shown(file))
	return d.fetch(file)
}

// isAt reports whether the file at path has the expected digest.
func (d *download) isAt(path string) bool {
	file, info, err := openRegular(path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	d.total = info.Size()
	return d.verify(io.Discard, file) == nil
}

// verify streams from, and checks its digest if one is expected.
func (d *download) verify(to io.Writer, from io.Reader) error {
	hash := sha256.New()
	if err := d.stream(io.MultiWriter(to, hash), from); err != nil {
		return err
	}
	if got := hex.EncodeToString(hash.Sum(nil)); d.digest != "" && !strings.EqualFold(got, d.digest) {
		return failf("Digest mismatch for '%s': expected %s, got %s.", d.shownURL, d.digest, got)
	}
	return nil
}

func (d *download) fetch(path string) error {
	transport, err := d.call.transport()
	if err != nil {
		return err
	}
	defer transport.CloseIdleConnections()
	ctx, cancel := context.WithCancelCause(d.call.ctx)
	defer cancel(nil)
	stalled := fmt.Errorf("the server stalled, sending nothing for %v", d.stall)
	watchdog := time.AfterFunc(d.stall, func() { cancel(stalled) })
	defer watchdog.Stop()
	failed := func(err error) error {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		} else if request, ok := errors.AsType[*url.Error](err); ok {
			err = request.Err
		}
		return failf("Download of '%s' failed: %v.", d.shownURL, err)
	}

	client := http.Client{Transport: transport, CheckRedirect: func(_ *http.Request, via []*http.Request) error {
		watchdog.Reset(d.stall)
		if len(via) > maxRedirects {
			return fmt.Errorf("more than %d redirects", maxRedirects)
		}
		return nil
	}}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, d.url, nil)
	if err != nil {
		return failed(err)
	}
	request.Header.Set("User-Agent", "nadle")
	request.Header.Set("Accept", "*/*")
	response, err := client.Do(request)
	if err != nil {
		return failed(err)
	}
	defer func() { _ = response.Body.Close() }()
	// No range was asked for, so a partial answer would be half a file.
	if response.StatusCode/100 != 2 || response.StatusCode == http.StatusPartialContent {
		return failf("Download of '%s' failed with status %d.", d.shownURL, response.StatusCode)
	}
	d.done, d.total = 0, max(response.ContentLength, 0)
	body := readerFunc(func(data []byte) (int, error) {
		// Only the wait for the server counts, not the time that the disk takes.
		watchdog.Reset(d.stall)
		defer watchdog.Stop()
		n, err := response.Body.Read(data)
		if err != nil && !errors.Is(err, io.EOF) {
			err = failed(err)
		}
		return n, err
	})
	return writeOne(path, func(file *os.File) error { return d.verify(file, body) })
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(data []byte) (int, error) { return f(data) }

// transport takes its settings from the task's environment, not the worker's.
func (c *call) transport() (*http.Transport, error) {
	proxies := httpproxy.Config{
		HTTPProxy:  c.getenv("http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"),
		HTTPSProxy: c.getenv("https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"),
		NoProxy:    c.getenv("no_proxy", "NO_PROXY"),
	}
	proxy := proxies.ProxyFunc()
	transport := &http.Transport{
		Proxy:             func(request *http.Request) (*url.URL, error) { return proxy(request.URL) },
		ForceAttemptHTTP2: true,
	}
	// Like Node, go on without the extra certificates if they cannot be used.
	if extra := c.getenv("NODE_EXTRA_CA_CERTS"); extra != "" {
		roots, err := x509.SystemCertPool()
		if err != nil {
			return nil, err
		}
		if certificates, err := textfile.Read(c.absolute(extra)); err != nil || !roots.AppendCertsFromPEM(certificates) {
			c.logf(protocol.ChannelWarn, "NODE_EXTRA_CA_CERTS: no certificate can be read from '%s'.", extra)
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	}
	return transport, nil
}
