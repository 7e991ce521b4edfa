package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
)

// maxDenials is how many may wait to be told. More are dropped, since every sender retries.
const maxDenials = 16

var errDenied = errors.New("this user lacks a permission")

// noteDenial is the connection's handler of errors that answer no request.
func (b *Bus) noteDenial(_ *nats.Conn, _ *nats.Subscription, err error) {
	if !errors.Is(err, nats.ErrPermissionViolation) {
		return
	}
	words := strings.TrimPrefix(err.Error(), nats.ErrPermissionViolation.Error()+": ")
	select {
	case b.denials <- fmt.Errorf("%w: %s", errDenied, words):
	default:
	}
}

// unlessDenied runs requests, and ends them with the server's denial if one comes.
func (b *Bus) unlessDenied(ctx context.Context, requests func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan error)
	go func() { done <- requests(ctx) }()
	select {
	case err := <-done:
		return err
	case denial := <-b.denials:
		cancel()
		return cmp.Or(denial, <-done)
	}
}
