// The parts of the API's responses that the console reads. Only `tsc` uses this file, to check the JSDoc types.

interface Artifact {
  name: string;
  dynamic: boolean;
  sha256: string;
  displaced: string[];
}

interface Crash {
  time: string;
  pid: number;
  generation: number;
  summary: string;
  calls: string[];
  log: string[];
}

interface Status {
  id: string;
  state: string;
  generation: number;
  pids: number[];
  restarts: number;
  calls_in_flight: number;
  module: Artifact;
  dependencies: Artifact[];
  offshoots: unknown[];
  actions: { name: string; streaming: boolean }[];
  settings: Record<string, string>;
  error: string | null;
  last_crash: Crash | null;
}

interface Stats {
  id: string;
  memory_bytes: number;
  calls: Record<string, number>;
  latency: { counts: number[]; sum: number };
}

interface Generation {
  number: number;
  time: string | null;
  module: Artifact;
  dependencies: Artifact[];
  settings: Record<string, string>;
}

interface SupervisorEvent {
  time: string;
  container: string;
  kind: string;
  message: string;
}

interface LogLine {
  time: string;
  level: string;
  pid: number | null;
  message: string;
}

/** A JSON Schema from a plugin, which may hold anything. */
type Schema = any;

interface Component {
  name: string;
  kind: string;
  version: number;
  schema: Schema;
}

interface Family {
  container: string;
  name: string;
  categories: string[];
  icon: string | null;
  components: Component[];
  actions: { kind: string; name: string; action: string }[];
}
