// Checks a log with Go's sumdb packages: check VKEY URL RECEIPT.
//
// It opens the receipt's checkpoint and the latest one, checks the receipt, and proves from the
// server's tiles that the first tree is a prefix of the second.
package main

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

type server string

func (s server) get(path string) []byte {
	reply := must(http.Get(string(s) + "/log/" + path))
	defer reply.Body.Close()
	return must(io.ReadAll(reply.Body))
}

func (server) Height() int                     { return 8 }
func (server) SaveTiles([]tlog.Tile, [][]byte) {}

func (s server) ReadTiles(tiles []tlog.Tile) (data [][]byte, err error) {
	for _, tile := range tiles {
		// C2SP's paths are Go's without the height.
		data = append(data, s.get(strings.Replace(tile.Path(), "tile/8/", "tile/", 1)))
	}
	return data, nil
}

func open(checkpoint []byte) tlog.Tree {
	opened := must(note.Open(checkpoint, note.VerifierList(must(note.NewVerifier(os.Args[1])))))
	lines := strings.Split(opened.Text, "\n")
	return tlog.Tree{N: must(strconv.ParseInt(lines[1], 10, 64)), Hash: must(tlog.ParseHash(lines[2]))}
}

func main() {
	proof, checkpoint, _ := strings.Cut(string(must(os.ReadFile(os.Args[3]))), "\n\n")
	lines := strings.Split(proof, "\n")
	leaf := must(base64.StdEncoding.DecodeString(strings.TrimPrefix(lines[1], "extra ")))
	index := must(strconv.ParseInt(strings.TrimPrefix(lines[2], "index "), 10, 64))
	var path tlog.RecordProof
	for _, line := range lines[3:] {
		path = append(path, must(tlog.ParseHash(line)))
	}
	old := open([]byte(checkpoint))
	check(tlog.CheckRecord(path, old.N, old.Hash, index, tlog.RecordHash(leaf)))

	log := server(os.Args[2])
	latest := open(log.get("checkpoint"))
	grown := must(tlog.ProveTree(latest.N, old.N, tlog.TileHashReader(latest, log)))
	check(tlog.CheckTree(grown, latest.N, latest.Hash, old.N, old.Hash))
	fmt.Println("good", old.N, latest.N)
}
