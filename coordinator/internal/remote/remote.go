// Package remote shares a cache's entries through a server that speaks Turborepo's API.
//
// Invariants:
//   - Nothing here fails a task or a run. A fault is a miss, one warning and a bounded delay.
//   - The token goes to the configured origin and nowhere else, and is in no message.
//   - An artifact is streamed through a file, and is never held in memory.
//   - With a signing key, nothing decodes an artifact before its signature is checked.
package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// Store keeps bytes under keys, which are hexadecimal. It is safe for concurrent use.
// Package storetest has the rest of its contract.
type Store interface {
	// Get fails with ErrMiss if nothing is under the key.
	Get(ctx context.Context, key string) (io.ReadCloser, error)
	// Put stores the first size bytes of body, all or none, in the place of any earlier ones.
	Put(ctx context.Context, key string, body io.ReaderAt, size int64) error
}

// ErrMiss means that a Store has nothing under a key.
var ErrMiss = errors.New("no such artifact")

const (
	parallelUploads = 4
	// maxHeld bounds the descriptors of the uploads that wait. Later entries may be evicted first.
	maxHeld = 256
)

// Remote is one run's use of the remote cache. After a fault it stays off, so that it delays
// a run only once. It is safe for concurrent use, and a nil Remote does nothing.
type Remote struct {
	store   Store
	cache   *cache.Cache
	name    string
	secrets Secrets
	warn    func(string)

	// reading and writing end when the transfers of their kind are given up.
	reading, writing                                          context.Context
	stopReading, stopWriting                                  context.CancelFunc
	faultWarning, sizeWarning, artifactWarning, existsWarning sync.Once

	uploads     sync.WaitGroup
	pending     atomic.Int64
	uploadSlots chan struct{}
}

// Open returns nil without a URL, or with the cache off. It does no I/O. warn gets
// a line without its newline, from any goroutine, until Wait returns.
func Open(options protocol.Options, secrets Secrets, c *cache.Cache, warn func(string)) *Remote {
	if options.URL == "" || !options.Cache {
		return nil
	}
	client := newClient(options.URL, options.Team, secrets.token)
	client.stallTimeout = cmp.Or(time.Duration(options.StallSeconds)*time.Second, stallTimeout)
	r := &Remote{store: client, cache: c, name: client.name, secrets: secrets, warn: warn}
	r.uploadSlots = make(chan struct{}, parallelUploads)
	r.reading, r.stopReading = context.WithCancel(context.Background())
	r.writing, r.stopWriting = context.WithCancel(r.reading)
	if options.ReadOnly || options.Sandbox != nil && !options.UploadSandboxed {
		r.stopWriting()
	}
	return r
}

// Fetch downloads the artifact of a key to a file, which release removes. The path is
// "" for a miss. Only the signature is checked here; the cache checks the rest.
func (r *Remote) Fetch(ctx context.Context, key string) (path string, release func()) {
	if r == nil || r.reading.Err() != nil {
		return "", func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(r.reading, cancel)()

	file, err := r.download(ctx, key)
	switch {
	case err == nil:
		return file.Name(), func() { Discard(file) }
	case errors.Is(err, ErrMiss) || ctx.Err() != nil:
	case errors.Is(err, errSignature):
		r.warnOnce(&r.artifactWarning, "has an artifact that is not signed with %s, so its task runs here.",
			signingKeyVariable)
	case errors.Is(err, errNoArtifact):
		// Uploads go on, so that the task's own result takes the place of this.
		r.warnOnce(&r.artifactWarning, "answered with something that is no artifact, so a task runs here.")
	default:
		r.turnOff(err)
	}
	return "", func() {}
}

func (r *Remote) turnOff(err error) {
	r.stopReading()
	r.warnOnce(&r.faultWarning, "is off for the rest of this run: %v", err)
}

// maxDownload allows for outputs that do not compress, with their headers.
const maxDownload = cache.MaxArtifact + 1<<30

func (r *Remote) download(ctx context.Context, key string) (*os.File, error) {
	body, err := r.store.Get(ctx, key)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	// A login page or a proxy's notice may come with status 200, and need not end.
	const zstdMagic = "\x28\xb5\x2f\xfd"
	start := make([]byte, len(zstdMagic))
	if _, err := io.ReadFull(body, start); err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	}
	if string(start) != zstdMagic {
		return nil, errNoArtifact
	}
	file, err := r.cache.TempFile()
	if err != nil {
		return nil, err
	}
	size, err := io.Copy(file, io.LimitReader(io.MultiReader(strings.NewReader(zstdMagic), body), maxDownload+1))
	if size > maxDownload {
		err = cache.ErrTooLarge
	}
	if err == nil && r.secrets.signingKey != "" {
		err = verify(file, size, r.secrets.signingKey, key)
	}
	if err != nil {
		Discard(file)
		return nil, err
	}
	return file, nil
}

var errNoArtifact = errors.New("not an artifact")

// Discard removes and closes a temporary file.
func Discard(file *os.File) {
	_ = os.Remove(file.Name()) // What stays is cleared by a later run.
	_ = file.Close()
}

// Upload sends an entry in the background. It may be evicted as soon as Upload returns.
func (r *Remote) Upload(taskID, key string) {
	if r == nil || r.writing.Err() != nil {
		return
	}
	hold := sync.OnceValues(func() (*cache.Held, error) { return r.cache.Hold(taskID, key) })
	if r.pending.Add(1) <= maxHeld {
		_, _ = hold()
	}
	r.uploads.Go(func() {
		defer r.pending.Add(-1)
		r.uploadSlots <- struct{}{}
		defer func() { <-r.uploadSlots }()
		held, err := hold()
		if err == nil {
			err = r.upload(held, key)
		}
		r.uploadEnded(taskID, err)
	})
}

// upload sends the artifact from a file, since a server wants to know its length first.
func (r *Remote) upload(held *cache.Held, key string) error {
	release := sync.OnceFunc(held.Release)
	defer release()
	if err := r.writing.Err(); err != nil {
		return err
	}
	file, err := r.cache.TempFile()
	if err != nil {
		return err
	}
	defer Discard(file)
	if err := held.Export(r.writing, file); err != nil {
		return err
	}
	release()
	return r.put(file, key)
}

// put signs and sends what has been written to a file.
func (r *Remote) put(file *os.File, key string) error {
	size, err := file.Seek(0, io.SeekCurrent)
	if err == nil && r.secrets.signingKey != "" {
		size, err = sign(file, size, r.secrets.signingKey, key)
	}
	if err != nil {
		return err
	}
	err = r.store.Put(r.writing, key, file, size)
	if errors.Is(err, errTooLarge) || errors.Is(err, errCutShort) {
		return fmt.Errorf("%w; the artifact has %d bytes (%.1f MiB)", err, size, float64(size)/(1<<20))
	}
	return err
}

// UploadList sends the list of an entry's observed paths under listKey, in the background, unless that is empty.
func (r *Remote) UploadList(taskID, key, listKey string) {
	if r == nil || r.writing.Err() != nil || listKey == "" {
		return
	}
	r.uploads.Go(func() {
		r.uploadSlots <- struct{}{}
		defer func() { <-r.uploadSlots }()
		file, err := r.cache.TempFile()
		if err == nil {
			defer Discard(file)
			if err = r.cache.ExportList(file, taskID, key); err == nil {
				err = r.put(file, listKey)
			}
		}
		r.uploadEnded(taskID, err)
	})
}

func (r *Remote) uploadEnded(taskID string, err error) {
	switch {
	case err == nil || r.writing.Err() != nil:
	case errors.Is(err, fs.ErrNotExist):
		// Someone removed the entry meanwhile.
	case errors.Is(err, errExists):
		r.warnOnce(&r.existsWarning, "keeps its earlier result of task %s: %v", taskID, err)
	case errors.Is(err, errTooLarge) || errors.Is(err, errCutShort) || errors.Is(err, cache.ErrTooLarge):
		r.warnOnce(&r.sizeWarning, "did not take the outputs of task %s: %v", taskID, err)
	case errors.Is(err, errStalled) || errors.Is(err, errBusy):
		r.turnOff(err)
	default:
		// A server that takes nothing may still have hits.
		r.stopWriting()
		r.warnOnce(&r.faultWarning, "gets no more uploads in this run: %v", err)
	}
}

// Wait returns when every upload has ended. If ctx ends first, it abandons them.
func (r *Remote) Wait(ctx context.Context) {
	if r == nil {
		return
	}
	defer context.AfterFunc(ctx, r.stopWriting)()
	r.uploads.Wait()
}

func (r *Remote) warnOnce(once *sync.Once, format string, args ...any) {
	once.Do(func() { r.warn("The remote cache at " + r.name + " " + fmt.Sprintf(format, args...)) })
}
