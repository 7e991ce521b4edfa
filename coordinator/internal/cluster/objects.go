package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/nadle-go/nadle/coordinator/internal/remote"
	"github.com/nadle-go/nadle/worker/cache"
)

const (
	// chunkSize is the most of an object in one message, where the server allows as much.
	chunkSize = 128 << 10
	// chunksAhead is how many of an upload's chunks the server may have yet to store.
	chunksAhead = 16
	// stallTimeout is how long a transfer may go without a byte.
	stallTimeout = 15 * time.Second
	// transferTimeout is how long a failing transfer is tried again, which covers
	// a restart of the server.
	transferTimeout = 20 * time.Second
)

// chunkSubject and metaSubject are where NATS's object stores, in every client, keep an object.
func (b *Bus) chunkSubject(info *jetstream.ObjectInfo) string {
	return "$O." + b.stream + ".C." + info.NUID
}

func (b *Bus) metaSubject(name string) string {
	return "$O." + b.stream + ".M." + base64.URLEncoding.EncodeToString([]byte(name))
}

// Put implements remote.Store on the bucket. The client's own Put sends as fast as the network goes,
// and a server whose disk is slower drops the rest. Replaced chunks stay until they expire.
func (b *Bus) Put(ctx context.Context, name string, body io.ReaderAt, size int64) error {
	info := &jetstream.ObjectInfo{Bucket: b.stream, NUID: rand.Text(), Size: uint64(size)}
	info.Name = name
	err := b.putChunks(ctx, info, io.NewSectionReader(body, 0, size), size)
	if err == nil {
		description := nats.NewMsg(b.metaSubject(name))
		description.Header.Set(jetstream.MsgRollup, jetstream.MsgRollupSubject)
		description.Data, _ = json.Marshal(info) // It holds only strings, numbers and a zero time.
		_, err = b.js.PublishMsg(ctx, description)
	}
	if err != nil {
		purge(context.WithoutCancel(ctx), b.chunks, b.chunkSubject(info))
	}
	return err
}

// putChunks counts the chunks in info, and notes their digest.
func (b *Bus) putChunks(ctx context.Context, info *jetstream.ObjectInfo, body io.Reader, size int64) error {
	// The client copies a chunk as it sends it, and without retries never reads it again.
	buffer, digest := make([]byte, min(size, int64(b.fit(chunkSize)))), sha256.New()
	for unanswered := []jetstream.PubAckFuture(nil); size > 0 || len(unanswered) > 0; {
		if size == 0 || len(unanswered) == chunksAhead {
			select {
			case <-unanswered[0].Ok():
			case err := <-unanswered[0].Err():
				return err
			case <-ctx.Done():
				return ctx.Err()
			}
			unanswered = unanswered[1:]
			continue
		}
		chunk := buffer[:min(size, int64(len(buffer)))]
		if _, err := io.ReadFull(body, chunk); err != nil {
			return err
		}
		answer, err := b.js.PublishAsync(b.chunkSubject(info), chunk, jetstream.WithRetryAttempts(0))
		if err != nil {
			return err
		}
		digest.Write(chunk)
		unanswered, size = append(unanswered, answer), size-int64(len(chunk))
		info.Chunks++
	}
	info.Digest = jetstream.GetObjectDigestValue(digest)
	return nil
}

// Get implements remote.Store.
func (b *Bus) Get(ctx context.Context, name string) (object io.ReadCloser, err error) {
	info, err := b.bucket.GetInfo(ctx, name)
	switch {
	case err != nil:
	case info.Chunks == 1:
		object, err = b.getChunk(ctx, info)
	default:
		object, err = b.getStream(ctx, name)
	}
	if errors.Is(err, jetstream.ErrObjectNotFound) {
		err = remote.ErrMiss
	}
	return object, err
}

// getChunk reads a small object with one request. The client's own Get has the
// server set up a consumer, which costs more than all else that a small task needs of it.
func (b *Bus) getChunk(ctx context.Context, info *jetstream.ObjectInfo) (io.ReadCloser, error) {
	chunk, err := b.chunks.GetLastMsgForSubject(ctx, b.chunkSubject(info))
	if err != nil {
		return nil, err
	}
	digest := sha256.New()
	digest.Write(chunk.Data)
	if jetstream.GetObjectDigestValue(digest) != info.Digest {
		return nil, jetstream.ErrDigestMismatch
	}
	return io.NopCloser(bytes.NewReader(chunk.Data)), nil
}

func (b *Bus) getStream(ctx context.Context, name string) (_ io.ReadCloser, err error) {
	ctx, cancel := context.WithCancel(ctx)
	d := &download{cancel: cancel, stall: time.AfterFunc(stallTimeout, cancel)}
	if d.object, err = b.bucket.Get(rollingDeadline{ctx}, name); err != nil {
		d.stall.Stop()
		cancel()
		return nil, err
	}
	return d, nil
}

// rollingDeadline always has a deadline just ahead. The NATS client gives a whole download
// five seconds unless its context has a deadline, and looks for a cancel only when
// a read reaches that deadline.
type rollingDeadline struct{ context.Context }

func (rollingDeadline) Deadline() (time.Time, bool) { return time.Now().Add(reconnectPause), true }

type download struct {
	object jetstream.ObjectResult
	cancel context.CancelFunc
	stall  *time.Timer
}

func (d *download) Read(buffer []byte) (n int, err error) {
	d.stall.Reset(stallTimeout)
	defer d.stall.Stop()
	for n == 0 && err == nil && len(buffer) > 0 {
		n, err = d.object.Read(buffer)
	}
	return n, err
}

func (d *download) Close() error {
	defer d.cancel()
	return d.object.Close()
}

func (b *Bus) hasObject(ctx context.Context, name string) bool {
	_, err := b.bucket.GetInfo(ctx, name)
	return err == nil
}

// deleteObject removes an object without the marker that the client's own Delete leaves.
func (b *Bus) deleteObject(ctx context.Context, name string) {
	if info, err := b.bucket.GetInfo(ctx, name); err == nil {
		purge(ctx, b.chunks, b.chunkSubject(info))
		purge(ctx, b.chunks, b.metaSubject(name))
	}
}

// retry repeats a transfer that failed because of the server.
func (b *Bus) retry(ctx context.Context, transfer func() error) error {
	var firstFailure time.Time
	for {
		err := transfer()
		if err == nil || errors.Is(err, remote.ErrMiss) {
			return err
		}
		if errors.Is(err, nats.ErrReconnectBufExceeded) {
			err = errors.New("the server cannot be reached")
		}
		// The server may have come back without its disk.
		created := b.createMissing(ctx) == nil
		refusal, refused := errors.AsType[*jetstream.APIError](err)
		if refused && refusal.Code != http.StatusTooManyRequests && created && !firstFailure.IsZero() {
			return err
		}
		if firstFailure.IsZero() {
			firstFailure = time.Now()
		}
		if time.Since(firstFailure) > transferTimeout || !pause(ctx, reconnectPause) {
			return err
		}
	}
}

// upload stores what write produces. It goes through a file, so that it can be
// repeated and takes no memory.
func (b *Bus) upload(ctx context.Context, store *cache.Cache, name string, write func(io.Writer) error) error {
	file, err := store.TempFile()
	if err != nil {
		return err
	}
	defer remote.Discard(file)
	if err := write(file); err != nil {
		return err
	}
	size, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	return b.retry(ctx, func() error { return b.Put(ctx, name, file, size) })
}

// download hands use a whole object, which is gone afterwards.
func (b *Bus) download(ctx context.Context, store *cache.Cache, name string, use func(*os.File) error) error {
	file, err := store.TempFile()
	if err != nil {
		return err
	}
	defer remote.Discard(file)
	err = b.retry(ctx, func() error {
		object, err := b.Get(ctx, name)
		if err != nil {
			return err
		}
		defer object.Close()
		_, err = io.Copy(io.NewOffsetWriter(file, 0), object)
		return err
	})
	if err != nil {
		return err
	}
	return use(file)
}
