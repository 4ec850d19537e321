package tofino

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"github.com/psfpd/psfpd/internal/fileio"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
)

// The names of the program and of its one pipeline, as p4/tna/psfp.p4 has them.
const (
	programName  = "psfp"
	pipelineName = "pipe"
)

// The compiler's files for that pipeline.
const (
	binaryFile   = pipelineName + "/tofino.bin"
	contextFile  = pipelineName + "/context.json"
	assemblyFile = pipelineName + "/" + programName + ".bfa"
)

// Load reads the directory that `make p4-tofino` writes for one profile.
func Load(dir string) (*p4rt.Pipeline, error) {
	p4info, err := readOutput(dir, "p4info.json")
	if err != nil {
		return nil, err
	}
	if err := checkCompiler(dir); err != nil {
		return nil, err
	}
	config, err := buildDeviceConfig(dir)
	if err != nil {
		return nil, err
	}
	pipeline, err := p4rt.NewPipeline(p4info, config)
	if err == nil {
		err = checkCompileOptions(pipeline)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", filepath.Join(dir, "p4info.json"), err)
	}
	compiled, err := readOutput(dir, contextFile)
	if err != nil {
		return nil, err
	}
	if err := checkWidths(pipeline.Info(), compiled); err != nil {
		return nil, fmt.Errorf("%s: %w", filepath.Join(dir, contextFile), err)
	}
	return pipeline, nil
}

// checkCompiler detects the two bugs of p4c 1.2.5.16 from its assembly output.
func checkCompiler(dir string) error {
	const advice = "compile with p4c 1.2.5.10"
	path := filepath.Join(dir, assemblyFile)
	assembly, err := fileio.ReadFile(path, fileio.Large)
	if err != nil {
		// The switch does not need this file, so it may not have been copied.
		return nil
	}
	if _, err := os.Stat(filepath.Join(dir, binaryFile)); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is missing, since p4c has stopped before its assembler, as 1.2.5.16 does; %s",
			filepath.Join(dir, binaryFile), advice)
	}
	// The parser's first condition is the marker of a recirculated frame.
	if !regexp.MustCompile(`(?i)0x0*180c2fe:`).Match(assembly) {
		return fmt.Errorf("%s: %w: p4c has dropped the parser's conditions, as 1.2.5.16 does, "+
			"so the program would pass no frame; %s", path, device.ErrWrongPipeline, advice)
	}
	return nil
}

func checkCompileOptions(p *p4rt.Pipeline) error {
	if p.Architecture() != "tna" {
		return fmt.Errorf("%w: it is for the architecture %q; --pipeline takes only a program compiled for Tofino",
			device.ErrWrongPipeline, p.Architecture())
	}
	if len(p.Layout().Counters) == 0 {
		return fmt.Errorf("%w: it has no standard counters; compile with --p4runtime-force-std-externs, as "+
			"`make p4-tofino` does",
			device.ErrWrongPipeline)
	}
	return nil
}

// buildDeviceConfig packs the five chunks that bf_switchd expects, each after its
// length. The server checks no length against the message, so none may be omitted.
func buildDeviceConfig(dir string) ([]byte, error) {
	var config []byte
	for _, chunk := range []struct{ text, file string }{
		{text: programName},
		{file: binaryFile},
		{file: contextFile},
		{text: pipelineName},
		{file: "bf-rt.json"},
	} {
		data := []byte(chunk.text)
		if chunk.file != "" {
			var err error
			if data, err = readOutput(dir, chunk.file); err != nil {
				return nil, err
			}
		}
		config = append(binary.LittleEndian.AppendUint32(config, uint32(len(data))), data...)
	}
	return config, nil
}

// readOutput rejects an incomplete file, since the push
// resets the switch before the server validates it.
func readOutput(dir, name string) ([]byte, error) {
	path := filepath.Join(dir, name)
	data, err := fileio.ReadFile(path, fileio.Large)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s is missing; --pipeline takes a directory that `make p4-tofino` writes, such as "+
			"build/tofino/null", path)
	case err != nil:
		return nil, fmt.Errorf("read the pipeline: %w", err)
	case len(data) == 0:
		return nil, fmt.Errorf("%s is empty; compile the program again", path)
	case filepath.Ext(name) == ".json" && !json.Valid(data):
		return nil, fmt.Errorf("%s is not JSON as the compiler writes it; compile the program again, and copy "+
			"it unchanged", path)
	}
	return data, nil
}
