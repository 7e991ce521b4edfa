package protocol

// Channel says how a piece of output was written, which fixes its stream and
// the log level that shows it.
type Channel byte

// The channels. Their numbers are stored in logs, so they never change.
const (
	// ChannelStdout and ChannelStderr are a body's own descriptors, console.*
	// included. No log level hides them.
	ChannelStdout Channel = iota
	ChannelStderr
	// ChannelCommand is both streams of a command task: raw bytes at level log.
	ChannelCommand
	// The rest are the logger's methods. Each message ends in a newline.
	ChannelError
	ChannelWarn
	ChannelLog
	ChannelInfo
	ChannelDebug
)

// OnStderr reports whether the channel belongs on standard error.
func (c Channel) OnStderr() bool {
	return c == ChannelStderr || c == ChannelError || c == ChannelWarn
}

// Output is a piece of what a task, a config, a hook or the runner printed.
type Output struct {
	Channel Channel
	Data    []byte
}

// OutputPolicy says what happens to output that finds a worker's buffer full.
type OutputPolicy string

// The output policies.
const (
	OutputBlock      OutputPolicy = "block"
	OutputDropNew    OutputPolicy = "drop_new"
	OutputDropOldest OutputPolicy = "drop_oldest"
	OutputError      OutputPolicy = "error"
)
