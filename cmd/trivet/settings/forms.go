package settings

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"trivet/runners/parse"
)

var negativeNumber = regexp.MustCompile(`^-\d`)

// Forms has every flag, variable and key read by package parse, in place of kong's own parsers.
// It goes by a field's type, and by three conventions: a string with an enum tag takes any letter
// case, one with the placeholder FILE or DIR may start with ~/, and a number named *-bytes takes a size.
func Forms() kong.Option {
	options := []kong.Option{
		kong.TypeMapper(reflect.TypeFor[time.Duration](), mapper(setDuration)),
		kong.KindMapper(reflect.String, mapper(setString)),
		kong.KindMapper(reflect.Bool, boolMapper{}),
	}
	for kind := reflect.Int; kind <= reflect.Uint64; kind++ {
		options = append(options, kong.KindMapper(kind, mapper(setNumber)))
	}
	return kong.OptionFunc(func(parser *kong.Kong) error {
		for _, option := range options {
			if err := option.Apply(parser); err != nil {
				return err
			}
		}
		return nil
	})
}

// mapper sets a target from the text of one value.
type mapper func(value *kong.Value, text string, target reflect.Value) error

func (m mapper) Decode(ctx *kong.DecodeContext, target reflect.Value) error {
	// The token is not quoted in the error, since it may be a secret that starts with a dash.
	token := ctx.Scan.Peek()
	text, _ := token.Value.(string)
	switch {
	case token.IsEOL():
		return errors.New("expected a value")
	case !token.IsValue() && !negativeNumber.MatchString(text):
		return fmt.Errorf("expected a value; if it starts with a dash, write --%s=VALUE", ctx.Value.Name)
	}
	ctx.Scan.Pop()
	return m(ctx.Value, text, target)
}

func setDuration(_ *kong.Value, text string, target reflect.Value) error {
	d, err := parse.Duration(text)
	target.SetInt(int64(d))
	return err
}

func setNumber(value *kong.Value, text string, target reflect.Value) error {
	n, err := parse.Int(text)
	if err != nil && countsBytes(value) {
		var size uint64
		size, err = parse.Size(text)
		n = int64(size)
	}
	switch {
	case err != nil:
		return err
	case target.CanInt() && !target.OverflowInt(n):
		target.SetInt(n)
	case target.CanUint() && n >= 0 && !target.OverflowUint(uint64(n)):
		target.SetUint(uint64(n))
	default:
		return fmt.Errorf("%d is out of range", n)
	}
	return nil
}

func countsBytes(value *kong.Value) bool { return strings.HasSuffix(value.Name, "-bytes") }

func setString(value *kong.Value, text string, target reflect.Value) (err error) {
	switch {
	case value.Enum != "":
		text, err = parse.Choice(text, value.EnumSlice()...)
	case value.Flag != nil && slices.Contains([]string{"FILE", "DIR"}, value.Flag.PlaceHolder):
		text = expandHome(text)
	}
	target.SetString(text)
	return err
}

// expandHome does what a shell does not after = or in a file. A directory that is
// really called ~ wins, since an earlier release may have put a node's data there.
func expandHome(path string) string {
	rest, found := strings.CutPrefix(path, "~/")
	if !found {
		return path
	}
	home, homeErr := os.UserHomeDir()
	if _, err := os.Stat(path); err == nil || homeErr != nil {
		return path
	}
	return filepath.Join(home, rest)
}

// boolMapper reads a flag that needs no value.
type boolMapper struct{}

func (boolMapper) IsBool() bool { return true }

func (boolMapper) Decode(ctx *kong.DecodeContext, target reflect.Value) error {
	text := "true"
	if ctx.Scan.Peek().Type == kong.FlagValueToken {
		text = fmt.Sprint(ctx.Scan.Pop().Value)
	}
	on, err := parse.Bool(text)
	target.SetBool(on)
	return err
}
