package supervise

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// stalledPump holds two chunks, and its reader takes nothing until it is released.
type stalledPump struct {
	*pump
	release   chan struct{}
	received  []byte
	overflows int
}

func newStalledPump(policy protocol.OutputPolicy) *stalledPump {
	p := &stalledPump{release: make(chan struct{})}
	p.pump = newPump(protocol.Supervision{OutputPolicy: policy, OutputBuffer: 2}, func(output protocol.Output) {
		<-p.release
		p.received = append(p.received, output.Data[0])
	}, func() { p.overflows++ })
	return p
}

func (p *stalledPump) printChunk(letter byte) {
	p.print(protocol.ChannelStdout, bytes.Repeat([]byte{letter}, protocol.MaxChunk))
}

func TestPolicies(t *testing.T) {
	for _, test := range []struct {
		policy    protocol.OutputPolicy
		received  string
		overflows int
	}{
		{protocol.OutputBlock, "abcde", 0},
		{protocol.OutputDropNew, "abc", 0},
		{protocol.OutputDropOldest, "ade", 0},
		{protocol.OutputError, "abc", 2},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newStalledPump(test.policy)
			p.printChunk('a')
			synctest.Wait()
			printed := false
			go func() {
				for _, letter := range []byte("bcde") {
					p.printChunk(letter)
				}
				printed = true
			}()
			synctest.Wait()
			if printed == (test.policy == protocol.OutputBlock) {
				t.Errorf("%s: printing ended is %t while the reader stalls", test.policy, printed)
			}
			close(p.release)
			synctest.Wait()
			lost := int64(5-len(test.received)) * protocol.MaxChunk
			if dropped := p.close(); string(p.received) != test.received || dropped != lost || p.overflows != test.overflows {
				t.Errorf("%s: received %q, dropped %d, overflowed %d times", test.policy, p.received, dropped, p.overflows)
			}
		})
	}
}

func TestWaitingForTheReaderIsNoDrainTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newStalledPump(protocol.OutputBlock)
		p.printChunk('a')
		time.AfterFunc(time.Hour, func() { close(p.release) })
		if !p.flush(5*time.Second) || string(p.received) != "a" {
			t.Errorf("the drain gave up, with %q received", p.received)
		}
	})
}

func TestADrainThatTimesOutIsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var wire bytes.Buffer
		s := &server{out: protocol.NewWriter(&wire), tree: newTree(nil)}
		s.setup.Options.Supervision = protocol.DefaultSupervision()
		s.setup.Options.HeartbeatInterval = 3_600_000
		ctx, job := newJob(s)
		hungDisk := make(chan struct{})
		defer close(hungDisk)
		job.Record(func(protocol.Channel, []byte) { <-hungDisk })
		job.Print(protocol.ChannelStdout, []byte("last words"))
		result := job.finish(ctx, protocol.Result{})
		if result.Failure == nil || result.Failure.Type != "OutputDrainTimeout" || !result.Retire {
			t.Errorf("got %+v", result)
		}
	})
}
