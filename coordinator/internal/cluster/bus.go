// Package cluster spreads a run's cacheable tasks over the machines that have
// joined a NATS server.
//
// Invariants:
//   - The run's coordinator alone decides who has a task. A message in the work queue
//     is only an offer, so one that is lost, repeated or stale changes no outcome.
//   - The bus names tasks. It carries no command and no environment.
//   - A machine runs a task only if its own key for it equals the coordinator's.
//     It works for one run at a time, since two would share its files.
//   - Outputs enter a checkout only through the cache, which verifies them.
package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/nadle-go/nadle/protocol"
)

const (
	// version is part of every name on the server, so two versions share nothing.
	version = "1"
	// offerLife is how long an offer stays in the queue. The coordinator renews its offers, so a dead run's expire.
	offerLife = 15 * time.Second
	// claimTimeout is how long the server gives a machine to claim an offer it took.
	claimTimeout = 5 * time.Second
	// objectLife is how long the objects of a run that died are kept.
	objectLife = time.Hour
	// requestTimeout bounds one request to the server or to a coordinator.
	requestTimeout = 3 * time.Second
	reconnectPause = 250 * time.Millisecond
)

// Config says which server to use, and as which project.
type Config struct {
	URL  string
	Name string
	// Creds is a NATS credentials file. CA, Cert and Key are PEM files for TLS.
	Creds, CA, Cert, Key string
}

// Bus is one project's share of a NATS server.
type Bus struct {
	conn *nats.Conn
	js   jetstream.JetStream
	// subjects prefixes the project's subjects; stream names its queue and its bucket.
	subjects, stream string
	// These handles only hold names, so they outlast a server that loses its disk.
	// chunks is the stream behind the bucket.
	offers, chunks jetstream.Stream
	bucket         jetstream.ObjectStore
	// denials gets the server's refusals of a subject, which come apart from the requests that they make time out.
	denials chan error
	// Server is the server's address without credentials.
	Server string
}

// Connect reaches the server, and creates the project's queue and bucket if need be.
func Connect(ctx context.Context, config Config) (*Bus, error) {
	sum := sha256.Sum256([]byte(config.Name))
	project := hex.EncodeToString(sum[:12])
	b := &Bus{subjects: "nadle." + version + "." + project, stream: "nadle-" + version + "-" + project}
	b.Server, b.denials = withoutCredentials(config.URL), make(chan error, maxDenials)
	options := []nats.Option{
		nats.Name("nadle"), nats.MaxReconnects(-1), nats.ReconnectWait(reconnectPause),
		nats.ReconnectJitter(reconnectPause, reconnectPause),
		// Nothing is buffered during an outage, since every sender retries.
		nats.ReconnectBufSize(-1), nats.PingInterval(5 * time.Second), nats.Timeout(5 * time.Second),
		nats.ErrorHandler(b.noteDenial),
	}
	if config.Creds != "" {
		options = append(options, nats.UserJWT(config.userJWT, config.sign))
	}
	if config.CA != "" || config.Cert != "" || config.Key != "" {
		options = append(options, config.tlsOption())
	}
	var err error
	if b.conn, err = nats.Connect(config.URL, options...); err != nil {
		// A parser's error quotes the whole URL.
		if malformed, ok := errors.AsType[*url.Error](err); ok {
			err = malformed.Err
		}
		return nil, b.cannot("connect to the cluster at %s", err)
	}
	timeout, asyncTimeout := jetstream.WithDefaultTimeout(requestTimeout), jetstream.WithPublishAsyncTimeout(stallTimeout)
	if b.js, err = jetstream.New(b.conn, timeout, asyncTimeout); err == nil {
		err = b.unlessDenied(ctx, b.openOrCreate)
	}
	if err == nil {
		return b, nil
	}
	b.Close()
	if _, refused := errors.AsType[*jetstream.APIError](err); refused || errors.Is(err, errDenied) {
		return nil, b.cannot("use the cluster at %s", err)
	}
	return nil, b.cannot("use the cluster at %s, which needs JetStream (nats-server -js)", err)
}

func (b *Bus) openOrCreate(ctx context.Context) error {
	if err := b.open(ctx); !errors.Is(err, jetstream.ErrStreamNotFound) {
		return err
	}
	if err := b.createMissing(ctx); err != nil {
		return err
	}
	return b.open(ctx)
}

func (b *Bus) cannot(format string, err error) error {
	return protocol.Failf(protocol.ConfigurationError, "Cannot "+format+": %v", b.Server, err)
}

// withoutCredentials cuts the user and password, or token, from a list of URLs.
func withoutCredentials(list string) string {
	return regexp.MustCompile(`([^,]*?://)?[^,]*@`).ReplaceAllString(list, "$1")
}

// open looks up the queue and the bucket.
func (b *Bus) open(ctx context.Context) (err error) {
	if b.offers, err = b.js.Stream(ctx, b.stream); err != nil {
		return err
	}
	if b.chunks, err = b.js.Stream(ctx, "OBJ_"+b.stream); err != nil {
		return err
	}
	b.bucket, err = b.js.ObjectStore(ctx, b.stream)
	return err
}

// queue returns the one consumer, which all machines share.
func (b *Bus) queue(ctx context.Context) (jetstream.Consumer, error) {
	return b.js.CreateOrUpdateConsumer(ctx, b.stream, jetstream.ConsumerConfig{
		Durable: "machines", AckPolicy: jetstream.AckExplicitPolicy, AckWait: claimTimeout, MaxAckPending: -1,
	})
}

// purge removes a subject's messages. Any that stay will expire, so there is no error.
func purge(ctx context.Context, stream jetstream.Stream, subject string) {
	_ = stream.Purge(ctx, jetstream.WithPurgeSubject(subject))
}

// announceFaults says when the server goes, comes back or denies a kind of subject, until stop returns.
func (b *Bus) announceFaults(say func(channel protocol.Channel, format string, args ...any)) (stop func()) {
	changes, over := b.conn.StatusChanged(nats.RECONNECTING, nats.CONNECTED), make(chan struct{})
	var announcer sync.WaitGroup
	announcer.Go(func() {
		told := map[string]bool{}
		for last := nats.CONNECTED; ; {
			select {
			case <-over:
				return
			case denial := <-b.denials:
				// What follows the first dot of a subject may differ in each message.
				if kind, _, _ := strings.Cut(denial.Error(), "."); !told[kind] {
					told[kind] = true
					say(protocol.ChannelWarn, "At the cluster at %s, %v", b.Server, denial)
				}
			case status := <-changes:
				switch status {
				case last:
				case nats.CONNECTED:
					say(protocol.ChannelWarn, "The cluster at %s is back.", b.Server)
				default:
					say(protocol.ChannelWarn, "Lost the connection to the cluster at %s, and trying again.", b.Server)
				}
				last = status
			}
		}
	})
	return func() {
		close(over)
		announcer.Wait()
		b.conn.RemoveStatusListener(changes)
	}
}

// Close ends the connection.
func (b *Bus) Close() { b.conn.Close() }

func (b *Bus) subject(kind string, tokens ...any) string {
	subject := b.subjects + "." + kind
	for _, token := range tokens {
		subject += fmt.Sprint(".", token)
	}
	return subject
}

// pause waits for d, and reports false if ctx ended first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
