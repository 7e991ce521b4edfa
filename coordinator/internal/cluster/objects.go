package cluster

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/nadle-go/nadle/coordinator/internal/remote"
	"github.com/nadle-go/nadle/worker/cache"
)

const (
	// stallPatience is how long a download may go without a byte.
	stallPatience = 15 * time.Second
	// transferPatience is how long a failing transfer is tried again, which covers
	// a restart of the server.
	transferPatience = 20 * time.Second
)

// Objects is the project's bucket, as a remote.Store.
type Objects struct{ bus *Bus }

// Objects returns the project's bucket.
func (b *Bus) Objects() Objects { return Objects{b} }

// Put implements remote.Store.
func (o Objects) Put(ctx context.Context, name string, body io.ReadSeeker, size int64) error {
	bucket, err := o.bus.js.ObjectStore(ctx, o.bus.stream)
	if err == nil {
		_, err = bucket.Put(ctx, jetstream.ObjectMeta{Name: name}, io.LimitReader(body, size))
	}
	return err
}

// Get implements remote.Store.
func (o Objects) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	bucket, err := o.bus.js.ObjectStore(ctx, o.bus.stream)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	d := &download{cancel: cancel, stall: time.AfterFunc(stallPatience, cancel)}
	if d.object, err = bucket.Get(rolling{ctx}, name); err != nil {
		d.stall.Stop()
		cancel()
		if errors.Is(err, jetstream.ErrObjectNotFound) {
			return nil, remote.ErrMiss
		}
		return nil, err
	}
	return d, nil
}

// rolling always has a deadline just ahead. The NATS client gives a whole download
// five seconds unless its context has a deadline, and looks for a cancel only when
// a read reaches that deadline.
type rolling struct{ context.Context }

func (rolling) Deadline() (time.Time, bool) { return time.Now().Add(reconnectPause), true }

type download struct {
	object jetstream.ObjectResult
	cancel context.CancelFunc
	stall  *time.Timer
}

func (d *download) Read(buffer []byte) (n int, err error) {
	d.stall.Reset(stallPatience)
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

func (o Objects) delete(ctx context.Context, names []string) {
	bucket, err := o.bus.js.ObjectStore(ctx, o.bus.stream)
	for _, name := range names {
		if err == nil && ctx.Err() == nil {
			_ = bucket.Delete(ctx, name) // What stays expires.
		}
	}
}

// persist repeats a transfer that fails for the server's sake.
func (o Objects) persist(ctx context.Context, transfer func() error) error {
	var firstFailure time.Time
	for {
		err := transfer()
		if err == nil || errors.Is(err, remote.ErrMiss) {
			return err
		}
		if _, refused := errors.AsType[*jetstream.APIError](err); refused && o.bus.provide(ctx) == nil && !firstFailure.IsZero() {
			return err
		}
		if firstFailure.IsZero() {
			firstFailure = time.Now()
		}
		if time.Since(firstFailure) > transferPatience || !pause(ctx, reconnectPause) {
			return err
		}
		if errors.Is(err, jetstream.ErrBucketNotFound) {
			_ = o.bus.provide(ctx) // The next try tells.
		}
	}
}

func discard(file *os.File) {
	_ = os.Remove(file.Name()) // A later run clears what stays.
	_ = file.Close()
}

// upload stores what write produces. It goes through a file, so that it can be
// repeated and takes no memory.
func (o Objects) upload(ctx context.Context, store *cache.Cache, name string, write func(io.Writer) error) error {
	file, err := store.TempFile()
	if err != nil {
		return err
	}
	defer discard(file)
	if err := write(file); err != nil {
		return err
	}
	size, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	return o.persist(ctx, func() error { return o.Put(ctx, name, io.NewSectionReader(file, 0, size), size) })
}

// download hands use a whole object, which is gone afterwards.
func (o Objects) download(ctx context.Context, store *cache.Cache, name string, use func(*os.File) error) error {
	file, err := store.TempFile()
	if err != nil {
		return err
	}
	defer discard(file)
	if err := o.persist(ctx, func() error {
		object, err := o.Get(ctx, name)
		if err != nil {
			return err
		}
		defer object.Close()
		_, err = io.Copy(io.NewOffsetWriter(file, 0), object)
		return err
	}); err != nil {
		return err
	}
	return use(file)
}
