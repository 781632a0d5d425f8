package textfile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// ReadTOML returns the keys of a TOML file, and its text. An error names the file and the line.
func ReadTOML(path string) (document map[string]any, text string, err error) {
	text, err = Read(path)
	if err != nil {
		return nil, "", err
	}
	if err := toml.Unmarshal([]byte(text), &document); err != nil {
		return nil, "", syntaxError(path, text, err)
	}
	return document, text, nil
}

func syntaxError(path, text string, err error) error {
	where := path
	if located, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := located.Position()
		where = fmt.Sprintf("%s:%d", path, line)
		// Text pasted from a web page has these, and the parser blames a character that is not there.
		if strings.Contains(strings.Split(text, "\n")[line-1], "\u00a0") {
			return fmt.Errorf("%s: the line holds a no-break space; type a plain one", where)
		}
	}
	return fmt.Errorf(`%s: %s (a line is key = value, with text in "straight quotes")`, where, strings.TrimPrefix(err.Error(), "toml: "))
}
