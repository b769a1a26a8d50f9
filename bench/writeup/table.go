package writeup

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Table reads the same on a terminal and in a page.
type Table struct {
	Caption string
	Header  []string
	Rows    [][]string
	Notes   []string
}

// Add appends a row.
func (t *Table) Add(cells ...string) { t.Rows = append(t.Rows, cells) }

// Notef appends a note.
func (t *Table) Notef(format string, args ...any) {
	t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
}

// Print lines the columns up, for a terminal.
func (t *Table) Print(out io.Writer) error {
	columns := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(columns, "\n%s\n\n", t.Caption)
	for _, row := range slices.Concat([][]string{t.Header}, t.Rows) {
		fmt.Fprintln(columns, strings.Join(row, "\t"))
	}
	for _, note := range t.Notes {
		fmt.Fprintln(columns, "-", note)
	}
	return columns.Flush()
}

func (t *Table) markdown() string {
	lines := []string{t.Caption, ""}
	for _, row := range slices.Concat([][]string{t.Header, slices.Repeat([]string{"---"}, len(t.Header))}, t.Rows) {
		lines = append(lines, "| "+strings.Join(row, " | ")+" |")
	}
	if len(t.Notes) > 0 {
		lines = append(lines, "", "- "+strings.Join(t.Notes, "\n- "))
	}
	return strings.Join(lines, "\n")
}

// Count rounds a figure that is not negative, and groups its thousands.
func Count[Number int | int64 | float64](n Number) string {
	digits := strconv.FormatFloat(float64(n), 'f', 0, 64)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// Figure gives about three digits, which is more than runs agree on.
func Figure(n float64) string {
	switch {
	case n < 10:
		return fmt.Sprintf("%.2f", n)
	case n < 100:
		return fmt.Sprintf("%.1f", n)
	}
	return Count(n)
}

// Median is that of one figure of the samples.
func Median[Sample any](samples []Sample, figure func(Sample) float64) float64 {
	figures := make([]float64, len(samples))
	for i, s := range samples {
		figures[i] = figure(s)
	}
	slices.Sort(figures)
	return (figures[(len(figures)-1)/2] + figures[len(figures)/2]) / 2
}
