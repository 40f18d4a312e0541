// A primary of version 0.1.0 loads this path into each worker that it forks, including those of a rolling upgrade.
import '../distribution/cluster/agent.js';
