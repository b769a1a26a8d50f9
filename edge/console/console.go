// Package console serves the operator's console, a page that uses only the public API.
package console

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"path"
)

// page is the file that loads the others.
const page = "index.html"

// securityPolicy lets the page load and call only its own origin. With Trusted Types required and no policy to make them,
// a browser refuses to turn any string into markup.
const securityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed assets
var assets embed.FS

var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// asset is ready to be served. Its ETag is weak, since it stands for every encoding of the body.
type asset struct {
	ContentType, ETag string
	Body              []byte
}

// find reports false if the console has no file of that name.
func find(name string) (asset, bool) {
	body, err := assets.ReadFile("assets/" + name)
	if err != nil {
		return asset{}, false
	}
	sum := sha256.Sum256(body)
	return asset{ContentType: contentTypes[path.Ext(name)], ETag: fmt.Sprintf(`W/"%x"`, sum[:12]), Body: body}, true
}
