import 'uplot/dist/uPlot.min.css';
import './styles/base.css';
import './styles/layout.css';
import './styles/cluster.css';
import './styles/keys.css';
import { render } from 'preact';
import { App } from './app.tsx';

render(<App />, document.getElementById('console') as HTMLElement);
