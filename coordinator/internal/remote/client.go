package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"time"
)

const (
	// defaultTeam is sent because some servers refuse a request without one.
	defaultTeam  = "nadle"
	retryPause   = 200 * time.Millisecond
	maxRedirects = 5
)

// errExists is how a server refuses to replace an artifact.
var errExists = errors.New("it answered 409 Conflict")

var errTooLarge = errors.New("it answered 413 Request Entity Too Large")

// client is a Store on a server with Turborepo's API.
type client struct {
	// base is nil if the URL is invalid.
	base *url.URL
	// name is the URL without what could be a secret.
	name         string
	token        string
	stallTimeout time.Duration
	// teamless means that the user has named no team.
	teamless bool
	backoff  backoff
	http     http.Client
}

// transport is shared by the runs of a session, so that they reuse its connections.
var transport = &http.Transport{
	Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, DisableCompression: true,
	MaxIdleConnsPerHost: 32, IdleConnTimeout: 30 * time.Second, MaxResponseHeaderBytes: 1 << 20,
}

// newClient takes a team that is a slug, an id that starts with team_, or empty.
func newClient(server, team, token string) *client {
	c := &client{name: "the given URL", token: token, stallTimeout: stallTimeout}
	c.http = http.Client{Transport: transport, CheckRedirect: c.redirect}
	base, err := url.Parse(server)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return c
	}
	query := base.Query()
	if strings.HasPrefix(team, "team_") {
		query.Set("teamId", team)
	} else if team != "" || !query.Has("slug") && !query.Has("teamId") {
		query.Set("slug", cmp.Or(team, defaultTeam))
		c.teamless = team == ""
	}
	base.RawQuery = query.Encode()
	c.base, c.name = base, base.Scheme+"://"+base.Host
	return c
}

// redirect is stricter than Go, which gives the token to any port or subdomain of the host.
func (c *client) redirect(next *http.Request, earlier []*http.Request) error {
	switch {
	case len(earlier) > maxRedirects:
		return fmt.Errorf("it redirected more than %d times", maxRedirects)
	case next.Method != earlier[0].Method:
		// An upload that goes on as a GET would seem to succeed.
		return http.ErrUseLastResponse
	case c.base.Scheme == "https" && next.URL.Scheme != "https":
		return errors.New("it redirected from https to http")
	}
	next.Header.Del("Referer")
	for _, request := range append(earlier, next) {
		if request.URL.Scheme != c.base.Scheme || !strings.EqualFold(request.URL.Host, c.base.Host) {
			next.Header.Del("Authorization")
		}
	}
	return nil
}

// Get implements Store.
func (c *client) Get(ctx context.Context, key string) (io.ReadCloser, error) {
	return c.do(ctx, http.MethodGet, key, nil, 0)
}

// Put implements Store.
func (c *client) Put(ctx context.Context, key string, body io.ReaderAt, size int64) error {
	answer, err := c.do(ctx, http.MethodPut, key, body, size)
	if err == nil {
		drain(answer)
	}
	return err
}

// drain lets a connection be used again, if the rest of the answer is short.
func drain(answer io.ReadCloser) {
	_, _ = io.CopyN(io.Discard, answer, 16<<10)
	_ = answer.Close()
}

// do tries a second time after a transient fault. A stall is not one.
func (c *client) do(ctx context.Context, method, key string, body io.ReaderAt, size int64) (io.ReadCloser, error) {
	if c.base == nil {
		return nil, errors.New("the URL must start with http:// or https:// and name a host")
	}
	if strings.ContainsFunc(c.token, func(r rune) bool { return r < ' ' || r == 0x7f }) {
		return nil, errors.New(tokenVariable + " holds a control character")
	}
	answer, transient, err := c.try(ctx, method, key, body, size)
	if !transient {
		return answer, err
	}
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(retryPause):
	}
	answer, _, err = c.try(ctx, method, key, body, size)
	return answer, err
}

func (c *client) try(
	ctx context.Context, method, key string, body io.ReaderAt, size int64,
) (answer io.ReadCloser, transient bool, err error) {
	if err := c.backoff.wait(ctx); err != nil {
		return nil, false, err
	}
	watch := newWatchdog(ctx, c.stallTimeout)
	request, err := http.NewRequestWithContext(watch.ctx, method, c.base.JoinPath("v8", "artifacts", key).String(), nil)
	if err != nil {
		watch.stop()
		return nil, false, err
	}
	request.Header.Set("User-Agent", "nadle")
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/octet-stream")
	}
	if size > 0 {
		request.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(watch.sending(body, size)), nil }
		request.Body, _ = request.GetBody()
		request.ContentLength = size
	}
	response, err := c.http.Do(request) //nolint:bodyclose // The answer closes it.
	if err != nil {
		err = watch.explain(err)
		watch.stop()
		if size > largeUpload && hungUp(err) {
			err = errCutShort
		}
		return nil, !errors.Is(err, errStalled) && ctx.Err() == nil, c.withoutToken(err)
	}
	answer, status := watched{watch, response.Body}, response.StatusCode
	if status == http.StatusOK || method == http.MethodPut && status/100 == 2 {
		return answer, false, nil
	}
	if status == http.StatusNotFound && method == http.MethodGet {
		drain(answer)
		return nil, false, ErrMiss
	}
	defer answer.Close()
	transient = status == http.StatusTooManyRequests || status >= 500 && status != http.StatusNotImplemented
	if delay := retryAfter(response.Header); transient && !c.backoff.extend(delay, c.stallTimeout) {
		return nil, false, fmt.Errorf("%w, and %w of %v", c.refusal(status), errBusy, delay.Round(time.Second))
	}
	return nil, transient, c.refusal(status)
}

// largeUpload is the size above which a server may refuse an upload.
const largeUpload = 1 << 20

// errCutShort is a large upload that the server hung up on. One that answers 413
// does that at once, and the failed write can then come ahead of its answer.
var errCutShort = errors.New("it hung up during the upload, as it does with a 413")

func hungUp(err error) bool {
	return errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET) ||
		errors.Is(err, net.ErrClosed) || errors.Is(err, io.EOF)
}

// refusal uses none of the server's own words, which could repeat the token or hold escape codes.
func (c *client) refusal(status int) error {
	text := strings.TrimSpace(fmt.Sprint("it answered ", status, " ", http.StatusText(status)))
	switch {
	case status == http.StatusRequestEntityTooLarge:
		return errTooLarge
	case status == http.StatusConflict:
		return errExists
	case c.token == "" && status >= http.StatusBadRequest && status <= http.StatusForbidden:
		text += ", and " + tokenVariable + " is not set"
	case status == http.StatusUnauthorized:
		text += "; check " + tokenVariable
	}
	if status == http.StatusForbidden && c.teamless {
		text += "; it may need a team, in NADLE_REMOTE_CACHE_TEAM"
	}
	return errors.New(text)
}

// withoutToken is for errors that quote what a server sent, such as a malformed answer.
func (c *client) withoutToken(err error) error {
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err // The URL of a redirect may be signed.
	}
	if c.token != "" && !errors.Is(err, errStalled) && strings.Contains(err.Error(), c.token) {
		return errors.New(strings.ReplaceAll(err.Error(), c.token, "***"))
	}
	return err
}
