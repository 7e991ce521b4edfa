package store

import (
	"archive/tar"
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/tasklog"
)

// An artifact is an entry as one stream: a tar archive, compressed with zstd, of the
// manifest, the log if there is one, and the files that can be restored, in the manifest's order.
const manifestName = "manifest.jsonl"

// The limits on an artifact, which bound the memory and the disk that a hostile one can take.
const (
	// MaxArtifact is the most bytes of outputs in an artifact.
	MaxArtifact     = 16 << 30
	maxManifest     = 128 << 20
	maxManifestLine = 64 << 10
	maxOutputs      = 1 << 20
	window          = 4 << 20
	// memberOverhead covers the tar headers and padding of a file with the longest of names.
	memberOverhead = 8 << 10
)

// manifest is the first line of an artifact's manifest. Each further line is an output.
type manifest struct {
	layout.Format
	TaskID             string  `json:"taskId"`
	CacheKey           key.Key `json:"cacheKey"`
	OutputsFingerprint key.Sum `json:"outputsFingerprint"`
	Root               string  `json:"root,omitempty"`
	Checksum           key.Sum `json:"checksum"`
	Duration           int64   `json:"duration,omitempty"`
}

// travels reports whether an artifact holds the output's contents.
func (o *Output) travels() bool { return o.Kind.Regular() && o.Restorable() }

// encoders keeps their buffers, of several MiB, from one small artifact to the next.
var encoders = sync.Pool{New: func() any {
	// Without goroutines of its own, an encoder holds one window and one block. These options are valid.
	encoder, _ := zstd.NewWriter(nil,
		zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(window), zstd.WithLowerEncoderMem(true))
	return encoder
}}

// ErrTooLarge means that outputs are past the limits of an artifact.
var ErrTooLarge = fmt.Errorf("an artifact holds at most %d GiB in %d outputs, listed in %d MiB",
	MaxArtifact>>30, maxOutputs, maxManifest>>20)

func manifestOf(run *Metadata) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	err := encoder.Encode(manifest{
		run.Format, run.TaskID, run.CacheKey, run.OutputsFingerprint, run.Root, run.checksum(), run.Duration,
	})
	for i := 0; i < len(run.Outputs) && err == nil; i++ {
		err = encoder.Encode(&run.Outputs[i])
	}
	if _, fits := travellingSize(run.Outputs); !fits || text.Len() > maxManifest {
		return nil, ErrTooLarge
	}
	return text.Bytes(), err
}

func travellingSize(outputs []Output) (total int64, fits bool) {
	for i := range outputs {
		if o := &outputs[i]; o.travels() {
			if o.Size > MaxArtifact-total {
				return 0, false
			}
			total += o.Size
		}
	}
	return total, len(outputs) <= maxOutputs
}

// Opener opens an output's contents, by its path from the root.
type Opener func(name string) (io.ReadCloser, error)

// WriteArtifact fails, part of the way, if a file does not match its fingerprint.
func WriteArtifact(ctx context.Context, w io.Writer, run *Metadata, log []byte, contents Opener) error {
	text, err := manifestOf(run)
	if err != nil {
		return err
	}
	encoder := encoders.Get().(*zstd.Encoder)
	encoder.Reset(w)
	defer encoders.Put(encoder)
	defer encoder.Reset(nil)

	archive := tar.NewWriter(encoder)
	whole := func(name string, data []byte) error {
		err := archive.WriteHeader(&tar.Header{Name: name, Size: int64(len(data)), Mode: 0o644})
		if err == nil {
			_, err = archive.Write(data)
		}
		return err
	}
	if err = whole(manifestName, text); err == nil && log != nil {
		err = whole(layout.LogName, log)
	}
	for i := 0; i < len(run.Outputs) && err == nil; i++ {
		if o := &run.Outputs[i]; o.travels() {
			name := layout.OutputsName + "/" + string(o.Path)
			if err = archive.WriteHeader(&tar.Header{Name: name, Size: o.Size, Mode: int64(o.Mode)}); err == nil {
				err = o.CopyTo(ctx, archive, contents)
			}
		}
	}
	if err != nil {
		return err
	}
	return errors.Join(archive.Close(), encoder.Close())
}

// CopyTo writes a file's contents to w, and fails if they were not the output's.
func (o *Output) CopyTo(ctx context.Context, w io.Writer, contents Opener) error {
	file, err := contents(string(o.Path))
	if err != nil {
		return err
	}
	defer file.Close()
	sum, err := disk.Copy(ctx, w, file, string(o.Path), o.Size)
	if err == nil && sum != o.Fingerprint {
		err = fmt.Errorf("%s does not match its fingerprint", o.Path)
	}
	return err
}

// Artifact reads an artifact. Nothing in it is trusted.
type Artifact struct {
	decoder *zstd.Decoder
	// expanded limits the decompressed stream to the size that its manifest allows.
	expanded io.LimitedReader
	archive  *tar.Reader
	// Entry is intact, and has only what the manifest says.
	Entry *Metadata
}

// ErrOtherVersion is for an artifact of another version of the format, which is only a miss.
var ErrOtherVersion = errors.New("it is of another version")

// OpenArtifact reads as far as the end of the manifest.
func OpenArtifact(r io.Reader) (*Artifact, error) {
	decoder, err := zstd.NewReader(r,
		zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecoderMaxWindow(2*window))
	if err != nil {
		return nil, err
	}
	a := &Artifact{decoder: decoder, expanded: io.LimitedReader{R: decoder, N: maxManifest + memberOverhead}}
	a.archive = tar.NewReader(&a.expanded)
	switch header, next := a.archive.Next(); {
	case next != nil:
		err = fmt.Errorf("it is no zstd tar archive: %w", next)
	case header.Name != manifestName || header.Size > maxManifest:
		err = fmt.Errorf("it does not start with a %s of at most %d MiB", manifestName, maxManifest>>20)
	default:
		a.Entry, err = readManifest(a.archive)
	}
	if err != nil {
		a.Close()
		return nil, err
	}
	return a, nil
}

// Close frees the decoder.
func (a *Artifact) Close() { a.decoder.Close() }

func readManifest(r io.Reader) (*Metadata, error) {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxManifestLine)
	var m manifest
	lines.Scan()
	err := json.Unmarshal(lines.Bytes(), &m)
	if m.Writer != "" && m.Format != layout.OurFormat() {
		return nil, ErrOtherVersion
	} else if err != nil || m.Writer == "" {
		return nil, errors.New("its manifest cannot be read")
	}
	run := &Metadata{
		Format: m.Format, TaskID: m.TaskID, CacheKey: m.CacheKey,
		OutputsFingerprint: m.OutputsFingerprint, Root: m.Root, Checksum: m.Checksum, Duration: m.Duration,
	}
	for lines.Scan() {
		var o Output
		if json.Unmarshal(lines.Bytes(), &o) != nil || !o.wellFormed() {
			return nil, fmt.Errorf("its manifest has a malformed output, %.200q", o.Path)
		}
		run.Outputs = append(run.Outputs, o)
		if len(run.Outputs) > maxOutputs {
			return nil, ErrTooLarge
		}
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("its manifest cannot be read: %w", err)
	}
	if !run.intact() || run.OutputsFingerprint != SumOf(run.Outputs) {
		return nil, errors.New("its manifest does not match its checksum")
	}
	return run, nil
}

// Extract writes the rest of the artifact into an empty folder, laid out as an
// entry, and reads the stream to its end. No name in the archive is used as a path.
func (a *Artifact) Extract(ctx context.Context, into string) error {
	total, fits := travellingSize(a.Entry.Outputs)
	if !fits {
		return ErrTooLarge
	}
	// The outputs take their space twice: here and in the project.
	var space unix.Statfs_t
	if unix.Statfs(into, &space) == nil && space.Blocks > 0 && uint64(2*total) > space.Bavail*uint64(space.Bsize) {
		return fmt.Errorf("the disk has no room for its %d bytes", total)
	}
	a.expanded.N = tasklog.MaxSize + total + int64(len(a.Entry.Outputs)+4)*memberOverhead

	header, next := a.archive.Next()
	if next == nil && header.Name == layout.LogName {
		if err := tasklog.Receive(a.archive, into+"/"+layout.LogName); err != nil {
			return err
		}
		header, next = a.archive.Next()
	}
	member := func(string) (io.ReadCloser, error) { return io.NopCloser(a.archive), nil }
	for i := range a.Entry.Outputs {
		o := &a.Entry.Outputs[i]
		if !o.travels() {
			continue
		}
		if next != nil {
			return fmt.Errorf("it ends before %q: %w", o.Path, next)
		}
		if header.Name != layout.OutputsName+"/"+string(o.Path) || header.Typeflag != tar.TypeReg || header.Size != o.Size {
			return fmt.Errorf("it has %.200q where its manifest has the file %q of %d bytes", header.Name, o.Path, o.Size)
		}
		file, err := CreateCopy(into+"/"+layout.OutputsName+"/"+string(o.Path), o.Mode)
		if err != nil {
			return err
		}
		if err := errors.Join(o.CopyTo(ctx, file, member), file.Close()); err != nil {
			return err
		}
		header, next = a.archive.Next()
	}
	if next == nil {
		return fmt.Errorf("it has %.200q, which its manifest lacks", header.Name)
	}
	if !errors.Is(next, io.EOF) {
		return next
	}
	// The checksum of zstd, which alone covers the log, comes last. Some tar programs pad the end.
	a.expanded.N = 2 * memberOverhead
	if _, err := io.Copy(io.Discard, &a.expanded); err != nil || a.expanded.N > 0 {
		return err
	}
	return errors.New("it goes on after the end of its archive")
}
