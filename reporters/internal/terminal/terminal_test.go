package terminal

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
)

func pipe(t testing.TB) (reader, writer *os.File) {
	reader, writer, err := os.Pipe()
	check.NoError(t, err)
	t.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
	return reader, writer
}

func TestAnUnfinishedLineBelongsToItsAuthor(t *testing.T) {
	for name, want := range map[string][2]string{
		"out": {"a1 a2\nb1\na3\r\nours\n! b2 b3\n", "a1 a2\nb1\na3\r\nours\n! b2 b3\n"},
		"err": {"a1 a2a3\r\nours\n! b2 b3\n", "b1"},
	} {
		dir := t.TempDir()
		stdout, stderr := check.Must(os.Create(filepath.Join(dir, "out"))), check.Must(os.Create(filepath.Join(dir, name)))
		term := Open(os.Stdin, stdout, stderr, nil)
		term.Write(Stdout, "a", "", []byte("a1 "))
		term.Write(Stdout, "a", "", []byte("a2"))
		term.Write(Stderr, "b", "", []byte("b1"))
		term.Write(Stdout, "a", "", []byte("a3\r"))
		term.Write(Stdout, Self, "", []byte("ours\n"))
		term.Write(Stdout, "b", "! ", []byte("b2 "))
		term.Write(Stdout, "b", "! ", []byte("b3\n"))
		term.Close()
		if got := [2]string{check.ReadFile(t, stdout.Name()), check.ReadFile(t, stderr.Name())}; got != want {
			t.Errorf("stderr to %s: got %q, want %q", name, got, want)
		}
	}
}

func TestASlowReaderBoundsTheQueueAndLosesNothing(t *testing.T) {
	reader, writer := pipe(t)
	term := Open(os.Stdin, writer, os.Stderr, nil)
	// Another process may do this to a descriptor that it shares with us.
	check.NoError(t, syscall.SetNonblock(term.streams[Stdout].fd, true))
	const chunks, size = 200, 64 << 10
	go func() {
		for i := range chunks {
			term.Write(Stdout, "a", "", bytes.Repeat([]byte{byte(i)}, size))
		}
	}()
	chunk := make([]byte, size)
	for i := range chunks {
		check.Must(io.ReadFull(reader, chunk))
		if bytes.Count(chunk, []byte{byte(i)}) != size {
			t.Fatalf("chunk %d is damaged", i)
		}
		term.mu.Lock()
		queued := len(term.queue.data)
		term.mu.Unlock()
		if queued >= maxQueued+size {
			t.Fatalf("%d bytes are queued", queued)
		}
	}
	term.Close()
}

func TestImpatienceShedsOutputBeforeOurOwnLines(t *testing.T) {
	reader, writer := pipe(t)
	term := Open(os.Stdin, writer, os.Stderr, nil)
	term.streams[Stdout].waitLimit, term.streams[Stdout].lastWaitLimit = 0, time.Minute
	term.Impatient()
	go func() {
		for range 1000 {
			term.Write(Stdout, "a", "", make([]byte, 64<<10))
		}
		term.Write(Stdout, Self, "", []byte("the end\n"))
		term.Close()
		_ = writer.Close()
	}()
	if got, want := bytes.Trim(check.Must(io.ReadAll(reader)), "\x00"), dropNotice+"\nthe end\n"; string(got) != want {
		t.Errorf("got %.200q, want %q", got, want)
	}
}

func TestABrokenStdoutIsReportedOnceAndSparesStderr(t *testing.T) {
	reader, writer := pipe(t)
	stderr := check.Must(os.Create(filepath.Join(t.TempDir(), "err")))
	var reported []error
	term := Open(os.Stdin, writer, stderr, func(err error) { reported = append(reported, err) })
	check.Must(0, reader.Close())
	for range 3 {
		term.Write(Stdout, Self, "", []byte("lost\n"))
		term.Write(Stderr, Self, "", []byte("kept\n"))
	}
	term.Close()
	if len(reported) != 1 || !errors.Is(reported[0], syscall.EPIPE) {
		t.Errorf("reported %v", reported)
	}
	if got := string(check.Must(os.ReadFile(stderr.Name()))); got != "kept\nkept\nkept\n" {
		t.Errorf("stderr holds %q", got)
	}
}

func TestKeys(t *testing.T) {
	for input, want := range map[string][]Key{
		"aé語\r\n\b\x7f":           {'a', 'é', '語', KeyEnter, KeyEnter, KeyBackspace, KeyBackspace},
		"\x1b[A\x1bOB\x1b[1;5A":   {KeyUp, KeyDown, KeyUp},
		"\x1b[3~\x1bx\xffz\x1b":   {'z', KeyEscape},
		"\x1b[200~text\x1b[201~!": {'t', 'e', 'x', 't', '!'},
	} {
		var got []Key
		for source := bytes.NewBufferString(input); source.Len() > 0; {
			if key, err := readKey(source.ReadByte); err == nil {
				got = append(got, key)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q gives %q, want %q", input, got, want)
		}
	}
}
