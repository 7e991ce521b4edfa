package cache

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/protocol"
)

// logEnd is how much of the start, and of the end, of a task's output its log keeps.
const logEnd = 1 << 20

// maxLog bounds a log's file. Short lines on alternating channels make it several times its output.
const maxLog = 64 * logEnd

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
		if t.atReturn = data[end] == '\r' && (t.endLine() || t.atReturn); len(data) == end+1 {
			return
		}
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

// log stores a task's output. The start goes to disk at once, so that it survives a
// killed worker; the end waits in memory.
type log struct {
	cache *Cache
	path  string

	mu     sync.Mutex
	file   *descriptor
	closed bool
	text   logText
	total  int64
	// The last logEnd bytes are always within these two.
	older, newer backlog
}

func (c *Cache) logPath(s slot) string { return c.statePath(logRoom, s) + ".log" }

func (l *log) print(channel protocol.Channel, data []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || len(data) == 0 || l.file == nil && !l.create() {
		return
	}
	head := int(min(int64(len(data)), max(logEnd-l.total, 0)))
	l.total += int64(len(data))
	if head > 0 {
		l.text.add(channel, data[:head])
		l.flush()
	}
	if data = data[head:]; len(data) == 0 {
		return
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

func (l *log) create() bool {
	l.closed = l.cache.inRoom(l.path, func() error {
		d, err := create(l.path, 0o666)
		if err == nil {
			l.file, l.text.text = &d, []byte(logHeader)
		}
		return err
	}) != nil
	return !l.closed
}

// flush gives the log up if it cannot be written, since one with a silent gap would mislead.
func (l *log) flush() {
	if _, err := l.file.Write(l.text.text); err != nil {
		_ = l.file.Close()
		unlink(l.path)
		l.file, l.closed = nil, true
	}
	l.text.text = l.text.text[:0]
}

// close completes the log, and reports whether there is one.
func (l *log) close() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || l.file == nil {
		l.closed = true
		return l.file != nil
	}
	l.closed = true
	data := slices.Concat(l.older.data, l.newer.data)
	skip := 0
	if l.total > 2*logEnd {
		skip = len(data) - logEnd
		if line := bytes.IndexByte(data[skip:skip+logEnd/16], '\n'); line >= 0 {
			skip += line + 1
		}
		l.text.remark(fmt.Sprintf("%d bytes of output are omitted here", l.total-logEnd-int64(len(data)-skip)))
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
	if l.flush(); l.file != nil {
		_ = l.file.Close()
	}
	return l.file != nil
}

// LastLog returns the output of a task's last run, or of the run that it last had a
// hit on, and the log's path. The path is empty if that run printed nothing, or if there was none.
func (c *Cache) LastLog(id string) (path string, output []protocol.Output, err error) {
	s := slotOf(id)
	path = c.logPath(s)
	data, err := readFile(path, maxLog)
	if errors.Is(err, fs.ErrNotExist) {
		if x := c.readIndex(s); x != nil && !x.busy && x.key != (key{}) {
			path = c.runDir(s, x.key) + "/" + logName
			data, err = readFile(path, maxLog)
		}
	}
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
	return path, parseLog(data), nil
}

// ImportLog stores the log file of a failed run on another machine as the task's last log.
func (c *Cache) ImportLog(taskID string, log io.Reader) (path string, err error) {
	path = c.logPath(slotOf(taskID))
	temporary := path + "." + rand.Text()[:8]
	if err = c.inRoom(path, func() error { return receiveLog(log, temporary) }); err == nil {
		err = rename(temporary, path)
	}
	if err != nil {
		unlink(temporary)
		return "", err
	}
	return path, nil
}

// receiveLog creates the file before it reads anything.
func receiveLog(log io.Reader, path string) error {
	d, err := create(path, 0o666)
	if err != nil {
		return err
	}
	header := make([]byte, len(logHeader))
	if _, err = io.ReadFull(log, header); err != nil || string(header) != logHeader {
		return errors.Join(errors.New("its log is not one that this version can read"), d.Close())
	}
	size, err := io.Copy(d, io.LimitReader(io.MultiReader(bytes.NewReader(header), log), maxLog+1))
	if size > maxLog {
		err = fmt.Errorf("its log is larger than the limit of %d MiB", maxLog>>20)
	}
	return errors.Join(err, d.Close())
}

func parseLog(data []byte) (output []protocol.Output) {
	channel := protocol.ChannelStdout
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
			output = append(output, protocol.Output{Channel: channel})
		}
		last := &output[len(output)-1]
		last.Data = append(last.Data, line...)
	}
	return output
}
