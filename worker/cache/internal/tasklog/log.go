// Package tasklog stores what a run of a task leaves besides its outputs: its log and its checkpoint.
package tasklog

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/atomicfile"
	"github.com/nadle-go/nadle/internal/mask"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// logEnd is how much of the start, and of the end, of a passing task's output its log keeps.
const logEnd = 1 << 20

// wholeSize is the size up to which the log of any other task is whole. Past it, the last logEnd bytes follow.
const wholeSize = 64 * logEnd

// MaxSize bounds a log's file. Short lines on alternating channels make its end several times its output.
const MaxSize = 2 * wholeSize

// A log is the task's own lines, with lines of ours that start with logMark: the
// header, and a channel's name wherever the channel changes. A task's line that
// starts with the mark gets a second one.
const (
	logMark   = "#nadle "
	logHeader = logMark + "log 1\n"
)

// channelNames is indexed by protocol.Channel.
var channelNames = [...]string{"stdout", "stderr", "command", "error", "warn", "log", "info", "debug"}

// logText turns pieces of output into the text of a log.
type logText struct {
	text []byte
	// channel is the name that was last announced.
	channel string
	// held is the start of a line that may yet turn out to begin with the mark.
	held             []byte
	inLine, atReturn bool
}

func (t *logText) add(channel protocol.Channel, data []byte) {
	if name := channelNames[min(int(channel), len(channelNames)-1)]; name != t.channel {
		t.remark(name)
		t.channel = name
	}
	for len(data) > 0 {
		end := bytes.IndexAny(data, "\r\n")
		if end < 0 {
			t.extend(data)
			return
		}
		t.extend(data[:end])
		// A carriage return ends a line, but makes no empty one and takes a newline with it.
		if data[end] == '\n' && !t.atReturn && !t.endLine() {
			t.text = append(t.text, '\n')
		}
		t.atReturn = data[end] == '\r' && (t.endLine() || t.atReturn)
		data = data[end+1:]
	}
}

func (t *logText) extend(data []byte) {
	if len(data) == 0 {
		return
	}
	t.atReturn = false
	if !t.inLine {
		n := min(len(data), len(logMark)-len(t.held))
		t.held, data = append(t.held, data[:n]...), data[n:]
		if len(t.held) < len(logMark) && strings.HasPrefix(logMark, string(t.held)) {
			return
		}
		if string(t.held) == logMark {
			t.text = append(t.text, logMark...)
		}
		t.text, t.held, t.inLine = append(t.text, t.held...), t.held[:0], true
	}
	t.text = append(t.text, data...)
}

// endLine ends the current line, and reports whether there was one.
func (t *logText) endLine() bool {
	if !t.inLine && len(t.held) == 0 {
		return false
	}
	t.text, t.held, t.inLine = append(append(t.text, t.held...), '\n'), t.held[:0], false
	return true
}

func (t *logText) remark(text string) {
	t.endLine()
	t.text, t.channel, t.atReturn = append(t.text, logMark+text+"\n"...), "", false
}

// backlog is output that is not yet text.
type backlog struct {
	data []byte
	// runs holds the length of each stretch of one channel.
	runs []channelRun
}

type channelRun struct {
	channel protocol.Channel
	length  int32
}

// extent is how far a log's file has got.
type extent struct {
	// size counts the bytes in the file, and kept the bytes of output that are there or in text.
	size, kept int64
	// text holds the unfinished line, which waits since a secret may be cut in two.
	text logText
}

// Log stores a task's output. It goes to disk at once, so that it survives a killed worker. Its end is also in memory,
// for when the log has to lose its middle.
type Log struct {
	cache *layout.Folder
	task  key.Name
	// Path changes when the closed log moves into an entry.
	Path string

	mu     sync.Mutex
	file   *disk.File
	closed bool
	extent
	// head is the extent after the first logEnd bytes.
	head  extent
	total int64
	// The last logEnd bytes are always within these two.
	older, newer backlog

	masks     mask.Set
	variables []variable
	// announced means that the task has announced a secret.
	announced bool
}

// New returns the log of a task's next run. The file appears with the first output.
func New(cache *layout.Folder, task key.Name) *Log {
	return &Log{cache: cache, task: task, Path: pathOf(cache, task)}
}

func pathOf(cache *layout.Folder, task key.Name) string {
	return cache.State(layout.Logs, task) + ".log"
}

// DiscardLast removes the log of the task's last unsaved run.
func (l *Log) DiscardLast() {
	for _, place := range l.cache.Places(layout.Logs, l.task) {
		disk.Unlink(place + ".log")
	}
}

// Print adds a piece of output. It is safe for concurrent use.
func (l *Log) Print(channel protocol.Channel, data []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || len(data) == 0 || l.file == nil && !l.create() {
		return
	}
	head := int(min(int64(len(data)), max(logEnd-l.total, 0)))
	l.total += int64(len(data))
	if head > 0 {
		l.keep(channel, data[:head])
		l.head = l.extent
		l.head.text.text, l.head.text.held = slices.Clone(l.text.text), slices.Clone(l.text.held)
	}
	if data = data[head:]; len(data) == 0 || l.closed {
		return
	}
	if l.size < wholeSize {
		l.keep(channel, data)
	}
	if len(l.newer.data) >= logEnd {
		l.older, l.newer = l.newer, backlog{l.older.data[:0], l.older.runs[:0]}
	}
	if n := len(l.newer.runs); n == 0 || l.newer.runs[n-1].channel != channel {
		l.newer.runs = append(l.newer.runs, channelRun{channel: channel})
	}
	l.newer.runs[len(l.newer.runs)-1].length += int32(len(data))
	l.newer.data = append(l.newer.data, data...)
}

func (l *Log) create() bool {
	l.closed = l.cache.Create(l.Path, func() error {
		d, err := disk.Create(l.Path, 0o666)
		if err == nil {
			l.file, l.text.text = &d, []byte(logHeader)
		}
		return err
	}) != nil
	return !l.closed
}

func (l *Log) keep(channel protocol.Channel, data []byte) {
	l.text.add(channel, data)
	l.kept += int64(len(data))
	l.flush()
}

// flush writes the finished lines, and an unfinished one if it is very long.
func (l *Log) flush() {
	text := l.text.text
	end := bytes.LastIndexByte(text, '\n') + 1
	if len(text)-end > protocol.MaxChunk {
		end = len(text)
	}
	l.write(l.withoutSecrets(text[:end]))
	l.text.text = text[:copy(text, text[end:])]
}

func (l *Log) write(text []byte) {
	n, err := l.file.Write(text)
	l.size += int64(n)
	l.giveUpAfter(err)
}

func (l *Log) truncate(size int64) {
	_, err := unix.Seek(l.file.Fd, size, io.SeekStart)
	l.giveUpAfter(cmp.Or(err, unix.Ftruncate(l.file.Fd, size)))
}

// giveUpAfter deletes the log if it could not be written, since one with a silent gap would mislead.
func (l *Log) giveUpAfter(err error) {
	if err != nil {
		_ = l.file.Close()
		disk.Unlink(l.Path)
		l.file, l.closed = nil, true
	}
}

// Shorten has the log keep only its start and its end. It is for a task that has passed, whose log may be cached.
func (l *Log) Shorten() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed && l.total > 2*logEnd {
		l.extent = l.head
		l.truncate(l.size)
	}
}

// Close completes the log, and reports whether there is one.
func (l *Log) Close() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || l.file == nil {
		l.closed = true
		return l.file != nil
	}
	l.closed = true
	data := slices.Concat(l.older.data, l.newer.data)
	skip := len(data) - int(l.total-l.kept)
	if l.total-l.kept > logEnd {
		skip = len(data) - logEnd
		if line := bytes.IndexByte(data[skip:skip+logEnd/16], '\n'); line >= 0 {
			skip += line + 1
		}
		l.text.remark(fmt.Sprintf("%d bytes of output are omitted here", l.total-l.kept-int64(len(data)-skip)))
	}
	start := 0
	for _, run := range slices.Concat(l.older.runs, l.newer.runs) {
		end := start + int(run.length)
		if end > skip {
			l.text.add(run.channel, data[max(start, skip):end])
		}
		start = end
	}
	l.text.endLine()
	l.flush()
	if l.file != nil && l.announced {
		l.rewriteWithoutSecrets()
	}
	if l.file != nil {
		_ = l.file.Close()
	}
	return l.file != nil
}

// Last reads the log of a task's last unsaved run, or else that of the entry which the task last used, if any.
func Last(cache *layout.Folder, task key.Name, used key.Key) (path string, output []protocol.Output, err error) {
	path, data, err := readLast(cache, task, used)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil, nil
	}
	if err != nil {
		return "", nil, err
	}
	data, ok := bytes.CutPrefix(data, []byte(logHeader))
	if !ok {
		return "", nil, fmt.Errorf("%s is not a log that this version can read", path)
	}
	return path, parse(data), nil
}

func readLast(cache *layout.Folder, task key.Name, used key.Key) (path string, data []byte, err error) {
	path, data, err = readFirst(cache.Places(layout.Logs, task), ".log", MaxSize)
	if errors.Is(err, fs.ErrNotExist) && used != (key.Key{}) {
		path = cache.EntryDir(task, used) + "/" + layout.LogName
		data, err = disk.ReadFile(path, MaxSize)
	}
	return path, data, err
}

// readFirst reads the first of some places that has a file with this extension.
func readFirst(places []string, extension string, limit int) (path string, data []byte, err error) {
	for _, place := range places {
		path = place + extension
		if data, err = disk.ReadFile(path, limit); !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return path, data, err
}

// Import makes a log from another machine the task's last log.
func Import(cache *layout.Folder, task key.Name, log io.Reader) (string, error) {
	path := pathOf(cache, task)
	if err := replace(cache, path, func(temporary string) error { return Receive(log, temporary) }); err != nil {
		return "", err
	}
	return path, nil
}

// replace writes a file by rename, under a temporary name that Clean knows and that no other run uses.
func replace(cache *layout.Folder, path string, create func(temporary string) error) error {
	return cache.Create(path, func() error { return atomicfile.Replace(path, create) })
}

// Receive checks a log and copies it to a new file. It creates the file before it reads anything.
func Receive(log io.Reader, path string) error {
	d, err := disk.Create(path, 0o666)
	if err != nil {
		return err
	}
	header := make([]byte, len(logHeader))
	if _, err = io.ReadFull(log, header); err != nil || string(header) != logHeader {
		return errors.Join(errors.New("its log is not one that this version can read"), d.Close())
	}
	size, err := io.Copy(d, io.LimitReader(io.MultiReader(bytes.NewReader(header), log), MaxSize+1))
	if size > MaxSize {
		err = fmt.Errorf("its log is larger than the limit of %d MiB", MaxSize>>20)
	}
	return errors.Join(err, d.Close())
}

// parse overwrites data with the output that it returns, since a log may be large. No line grows on the way.
func parse(data []byte) (output []protocol.Output) {
	channel := protocol.ChannelStdout
	start, end := 0, 0
	for line := range bytes.Lines(data) {
		line, marked := bytes.CutPrefix(line, []byte(logMark))
		if marked && !bytes.HasPrefix(line, []byte(logMark)) {
			remark := strings.TrimSuffix(string(line), "\n")
			if i := slices.Index(channelNames[:], remark); i >= 0 {
				channel = protocol.Channel(i)
				continue
			}
			channel, line = protocol.ChannelStdout, []byte("["+remark+"]\n")
		}
		if len(output) == 0 || output[len(output)-1].Channel != channel {
			output, start = append(output, protocol.Output{Channel: channel}), end
		}
		end += copy(data[end:], line)
		output[len(output)-1].Data = data[start:end:end]
	}
	return output
}
