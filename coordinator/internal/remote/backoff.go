package remote

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// errBusy is a Retry-After that a run has no time for.
var errBusy = errors.New("asked for a pause")

// backoff holds back all of a run's requests for as long as the server has asked.
type backoff struct {
	mu    sync.Mutex
	until time.Time
	// spent is the sum of the pauses so far. Where they overlap, they count once.
	spent time.Duration
}

// extend adds a pause from now, unless the run's pauses would then be longer than limit.
func (b *backoff) extend(delay, limit time.Duration) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	more := delay - max(time.Until(b.until), 0)
	if more > limit-b.spent {
		return false
	}
	if more > 0 {
		b.until, b.spent = time.Now().Add(delay), b.spent+more
	}
	return true
}

func (b *backoff) wait(ctx context.Context) error {
	for {
		b.mu.Lock()
		left := time.Until(b.until)
		b.mu.Unlock()
		if left <= 0 {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(left):
		}
	}
}

// retryAfter reads both forms of the header, seconds and a date. It returns 0 for any other value.
func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second
	}
	then, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	// The server's clock may differ from ours.
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return max(then.Sub(now), 0)
}
