// Package console holds the files of the operator's console, a page that uses only the public API.
package console

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"path"
)

// Page is the file that loads the others.
const Page = "index.html"

// Policy lets the page load and call only its own origin. With Trusted Types required and no policy to make them,
// a browser refuses to turn any string into markup.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed assets
var assets embed.FS

var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// File is ready to be served. Its ETag is weak, since it stands for every encoding of the body.
type File struct {
	ContentType, ETag string
	Body              []byte
}

// Find reports false if the console has no file of that name.
func Find(name string) (File, bool) {
	body, err := assets.ReadFile("assets/" + name)
	if err != nil {
		return File{}, false
	}
	sum := sha256.Sum256(body)
	return File{ContentType: contentTypes[path.Ext(name)], ETag: fmt.Sprintf(`W/"%x"`, sum[:12]), Body: body}, true
}
