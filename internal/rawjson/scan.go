package rawjson

import (
	"encoding/binary"
	"math/bits"
)

// The functions here check JSON's grammar and its depth in one pass. Each takes the offset at which something begins,
// and returns the offset after it, or refused. They say nothing of why, and do not look at Unicode or repeated keys:
// the library does both.

const refused = -1

// scanText checks a whole text that has no space around it. If that is an object, visit gets each of its members.
func scanText(text []byte, visit func(name []byte, value Value)) bool {
	if visit == nil || byteAt(text, 0) != '{' {
		return scanValue(text, 0, MaxDepth) == len(text)
	}
	at := skipSpace(text, 1)
	for more := byteAt(text, at) != '}'; more; {
		if byteAt(text, at) != '"' {
			return false
		}
		nameEnd := scanString(text, at+1)
		colon := skipSpace(text, nameEnd)
		if byteAt(text, colon) != ':' {
			return false
		}
		start := skipSpace(text, colon+1)
		end := scanValue(text, start, MaxDepth-1)
		if end == refused {
			return false
		}
		visit(Text(text[at:nameEnd]), text[start:end])
		at = skipSpace(text, end)
		if more = byteAt(text, at) == ','; more {
			at = skipSpace(text, at+1)
		}
	}
	return at == len(text)-1 && text[at] == '}'
}

// scanValue is a state machine, with a label for each state, since a call for each token would cost more than the token.
func scanValue(text []byte, at, maxDepth int) int {
	var closers [MaxDepth + 1]byte // the bracket that ends each open level
	depth := 0

value:
	switch first := byteAt(text, at); first {
	case '"':
		if at = skipPlain(text, at+1); byteAt(text, at) == '"' {
			at++
		} else {
			at = scanString(text, at)
		}
	case '{', '[':
		if depth == maxDepth {
			return refused
		}
		closer := first + ('}' - '{')
		if at = skipSpace(text, at+1); byteAt(text, at) == closer {
			at++
			break
		}
		depth++
		closers[depth] = closer
		if closer == '}' {
			goto name
		}
		goto value
	case 't':
		at = scanWord(text, at, "true")
	case 'f':
		at = scanWord(text, at, "false")
	case 'n':
		at = scanWord(text, at, "null")
	case ' ', '\n', '\t', '\r':
		at = skipSpace(text, at+1)
		goto value
	default:
		at = scanNumber(text, at)
	}

afterValue:
	if depth == 0 {
		return at
	}
	switch next := byteAt(text, at); {
	case next == ',':
		at++
		if closers[depth] == ']' {
			goto value
		}
	case next == closers[depth]:
		at++
		depth--
		goto afterValue
	case isSpace(next):
		at = skipSpace(text, at+1)
		goto afterValue
	default:
		return refused
	}

name:
	if byteAt(text, at) != '"' {
		if at = skipSpace(text, at); byteAt(text, at) != '"' {
			return refused
		}
	}
	if at = skipPlain(text, at+1); byteAt(text, at) == '"' {
		at++
	} else {
		at = scanString(text, at)
	}
	if byteAt(text, at) != ':' {
		if at = skipSpace(text, at); byteAt(text, at) != ':' {
			return refused
		}
	}
	at++
	goto value
}

// byteAt is zero outside the text, and so at refused. JSON has no place for a zero byte, so the next step refuses too.
func byteAt(text []byte, at int) byte {
	if uint(at) < uint(len(text)) {
		return text[at]
	}
	return 0
}

func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || c == '\n' || c == '\t' || c == '\r') }

func skipSpace(text []byte, at int) int {
	for uint(at) < uint(len(text)) && isSpace(text[at]) {
		at++
	}
	return at
}

// skipPlain goes through a string eight bytes at a time, to a quote, a backslash or a control character. It may stop
// sooner in the last eight bytes of the text.
func skipPlain(text []byte, at int) int {
	const ones = 0x0101010101010101
	for ; at < len(text)-8; at += 8 {
		word := binary.LittleEndian.Uint64(text[at : at+8])
		// A subtraction sets the top bit of a byte that was smaller. Flipping bit 1 puts the quote just after the controls.
		if found := ((word ^ ones*2 - ones*0x21) | (word ^ ones*'\\' - ones)) &^ word & (ones * 0x80); found != 0 {
			return at + bits.TrailingZeros64(found)>>3
		}
	}
	return at
}

// scanString takes an offset inside a string.
func scanString(text []byte, at int) int {
	for {
		at = skipPlain(text, at)
		switch c := byteAt(text, at); {
		case c == '"':
			return at + 1
		case c < ' ':
			return refused
		case c != '\\':
			at++
			continue
		}
		switch byteAt(text, at+1) {
		case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
			at += len(`\n`)
		case 'u':
			for i := len(`\u`); i < len(`\u0000`); i++ {
				if c := byteAt(text, at+i); !isDigit(c) && (c|0x20 < 'a' || c|0x20 > 'f') {
					return refused
				}
			}
			at += len(`\u0000`)
		default:
			return refused
		}
	}
}

func scanWord(text []byte, at int, word string) int {
	if end := at + len(word); end <= len(text) && string(text[at:end]) == word {
		return end
	}
	return refused
}

func scanNumber(text []byte, at int) int {
	if byteAt(text, at) == '-' {
		at++
	}
	if byteAt(text, at) == '0' {
		at++
	} else {
		at = scanDigits(text, at)
	}
	if byteAt(text, at) == '.' {
		at = scanDigits(text, at+1)
	}
	if byteAt(text, at)|0x20 == 'e' {
		at++
		if byteAt(text, at) == '+' || byteAt(text, at) == '-' {
			at++
		}
		at = scanDigits(text, at)
	}
	return at
}

func scanDigits(text []byte, start int) int {
	at := start
	for uint(at) < uint(len(text)) && isDigit(text[at]) {
		at++
	}
	if at == start {
		return refused
	}
	return at
}

func isDigit(c byte) bool { return c-'0' <= 9 }
