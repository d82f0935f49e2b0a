function mpc = thirteen_bus
% The 220/110 kV network of Guajira, Cesar and Magdalena, from the figures in "Metodologia para el
% Manejo de la Reserva de Potencia Reactiva en el Sistema Interconectado Nacional en Condiciones
% Anormales de Operacion" (Universidad de La Salle). The narrow bands are that study's own.
% It gives no ratings and no MW limits. Its switched shunts are in thirteen_bus.yaml.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	kV	zone	Vmax	Vmin
mpc.bus = [
	1	3	71	37	0	0	1	1	0	220	1	1.05	1;
	2	2	2	1	0	0	1	1	0	220	1	1.05	1;
	3	2	0	0	0	0	1	1	0	220	1	1.06	1;
	4	1	0	0	0	0	1	1	0	220	1	1.02	0.98;
	5	1	0	0	0	0	1	1	0	220	1	1.02	0.98;
	6	1	0	0	0	0	1	1	0	220	1	1.03	0.99;
	7	1	0	0	0	0	1	1	0	220	1	1.02	0.98;
	8	1	0	0	0	0	1	1	0	220	1	1.02	0.98;
	9	1	67	35	0	0	1	1	0	110	1	1.02	0.98;
	10	1	66	30	0	0	1	1	0	110	1	1.02	0.98;
	11	1	74	35	0	0	1	1	0	110	1	1	0.96;
	12	1	19	5	0	0	1	1	0	110	1	1.01	0.97;
	13	1	51	30	0	0	1	1	0	110	1	1	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	0	0	1.01	100	1	9999	0;
	2	160	0	220	-68	1.03	100	1	9999	0;
	3	20	0	105	-34	1.05	100	1	9999	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	4	0.01492	0.1004	0.141	0	0	0	0	0	1	-360	360;
	1	4	0.0132	0.0918	0.1587	0	0	0	0	0	1	-360	360;
	2	5	0.0148	0.1009	0.148	0	0	0	0	0	1	-360	360;
	2	5	0.0148	0.1009	0.148	0	0	0	0	0	1	-360	360;
	2	6	0.0153	0.1042	0.153	0	0	0	0	0	1	-360	360;
	2	6	0.0153	0.1042	0.153	0	0	0	0	0	1	-360	360;
	3	6	0.0187	0.1552	0.24	0	0	0	0	0	1	-360	360;
	4	5	0.0138	0.0943	0.138	0	0	0	0	0	1	-360	360;
	4	5	0.0138	0.0943	0.138	0	0	0	0	0	1	-360	360;
	4	8	0.0098	0.0644	0.0929	0	0	0	0	0	1	-360	360;
	6	7	0.0177	0.1182	0.17	0	0	0	0	0	1	-360	360;
	7	8	0.0128	0.0859	0.123	0	0	0	0	0	1	-360	360;
	5	9	0	0.1416	0	0	0	0	0.975	0	1	-360	360;
	6	10	0	0.1441	0	0	0	0	0.975	0	1	-360	360;
	7	11	0	0.1436	0	0	0	0	0.95	0	1	-360	360;
	8	12	0	0.1436	0	0	0	0	1	0	1	-360	360;
	4	13	0	0.1215	0	0	0	0	1	0	1	-360	360;
];
