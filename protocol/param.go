package protocol

// Param is a value that the command line sets as NAME=value. The task gets it as a variable of that name.
type Param struct {
	// The value unless the command line gives one. Without a default, it must.
	Default *string `json:"default,omitempty" kind:"text"`
	// The only values that it may have.
	Choices []string `json:"choices,omitempty" kind:"words"`
	// Shown by --list and in completion.
	Description string `json:"description,omitempty" kind:"text"`
}
